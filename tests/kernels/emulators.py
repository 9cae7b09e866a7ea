"""Libraries whose calls run in an emulator: NEON under qemu-user, and AVX-512 under Bochs."""

import ctypes
import inspect
import itertools
import os
import struct
import subprocess
from pathlib import Path

import numpy as np

HERE = Path(__file__).parent
arrays = []  # that a kernel may be given a pointer into, besides those of its caller


def whole(array):
    return whole(array.base) if isinstance(array.base, np.ndarray) else array


def _array_at(address):
    known, frame = list(arrays), inspect.currentframe()
    while frame := frame.f_back:
        known += [*frame.f_locals.values(), *getattr(frame.f_locals.get("self"), "__dict__", {}).values()]
    wholes = (whole(each) for each in known if isinstance(each, np.ndarray))
    return next(each for each in wholes if 0 <= address - each.ctypes.data < max(each.nbytes, 1))


class Emulated:
    """A `Library` that sends each call away with its arrays, and takes the arrays back."""

    folder = Path()

    def __init__(self, build, prefix):
        self._signatures, self._prefix, self._stem = build.signatures, prefix, self.folder / prefix
        self._stem.with_suffix(".o").write_bytes(build.code)
        self._start()

    def __contains__(self, kernel):
        return kernel in self._signatures

    def bind(self, kernel, /, **known):
        names = itertools.takewhile(known.__contains__, (name for name, _ in self._signatures[kernel][0]))
        leading = [known[name] for name in names]
        return lambda *rest: self._call(kernel, [*leading, *rest])

    def _call(self, kernel, values):
        (arguments, result), used, frame = self._signatures[kernel], {}, []
        for (_, kind), value in zip(arguments, values, strict=True):
            if kind in ("int", "float"):
                bits = np.float64(value).view(np.int64) if kind == "float" else ctypes.c_int64(value).value
                frame.append((-1, int(bits)))
                continue
            if isinstance(value, np.ndarray):
                array, value = whole(value), value.ctypes.data
            else:
                array = _array_at(value)
            used[id(array)] = array
            frame.append((list(used).index(id(array)), value - array.ctypes.data))
        contents = [array.ravel("K").view(np.uint8) for array in used.values()]
        (returned,) = struct.unpack(
            "d" if result == "float" else "q", self._send(kernel, result == "float", contents, frame)
        )
        return None if result == "None" else returned


class OnArm(Emulated):
    TOOLS = "aarch64-linux-gnu-gcc", "qemu-aarch64"
    TARGET = "aarch64-unknown-linux-gnu", "neoverse-n1", ""

    def _start(self):
        names = " ".join(f"KERNEL({self._prefix}{name})" for name in self._signatures)
        sources = HERE / "arm_server.c", self._stem.with_suffix(".o")
        subprocess.run(
            [self.TOOLS[0], "-static", f"-DKERNELS={names}", *sources, "-o", self._stem], check=True
        )
        self._server = subprocess.Popen([self.TOOLS[1], self._stem], stdin=-1, stdout=-1)

    def _send(self, kernel, gives_float, contents, frame):
        head = struct.pack("4q", list(self._signatures).index(kernel), gives_float, len(contents), len(frame))
        sized = (struct.pack("q", len(each)) + each.tobytes() for each in contents)
        self._server.stdin.write(b"".join([head, *sized, np.array(frame, np.int64).tobytes()]))
        self._server.stdin.flush()
        returned = self._server.stdout.read(8)
        for each in contents:
            each[:] = np.frombuffer(self._server.stdout.read(len(each)), np.uint8)
        return returned


_MAILBOX, _HEAD_BYTES, _DISK_BYTES = 2**24, 4096, 512 * 16 * 63 * 128
_MEMORY_FUNCTIONS = """
void *memset(void *to, int byte, unsigned long n) { for (char *p = to; n--;) *p++ = byte; return to; }
void *memmove(char *to, const char *from, unsigned long n) {
    if (to < from) for (unsigned long i = 0; i < n; i++) to[i] = from[i];
    else while (n--) to[n] = from[n];
    return to;
}
void *memcpy(void *to, const void *from, unsigned long n) { return memmove(to, from, n); }
"""
_MACHINE = """
megs: 128
cpu: model=corei7_skylake_x, ips=1000000, reset_on_triple_fault=0
romimage: file={stem}.rom
ata0-master: type=disk, path={stem}.disk, cylinders=128, heads=16, spt=63
pci: enabled=0
display_library: term
magic_break: enabled=1
plugin_ctrl: speaker=0
sound: driver=dummy
panic: action=fatal
log: {stem}.log
"""


class OnSkylake(Emulated):
    """There is no operating system: bochs_rom.S reads a call from the disk, and the debugger dumps it."""

    TOOLS = "gcc", "bochs"
    TARGET = "x86_64-unknown-linux-gnu", "skylake-avx512", "+64bit,+avx512f"

    def _start(self):
        stem = self._stem

        def link(suffix, *arguments, text=None):
            flags = (
                "-static",
                "-nostdlib",
                "-ffreestanding",
                "-Wl,-N,-e0,--build-id=none,--no-warn-rwx-segments",
            )
            subprocess.run(
                ["gcc", *flags, *arguments, "-o", f"{stem}.elf"], input=text, text=True, check=True
            )
            subprocess.run(["objcopy", "-O", "binary", f"{stem}.elf", f"{stem}{suffix}"], check=True)

        link(".rom", f"-DMAILBOX={_MAILBOX}", HERE / "bochs_rom.S", "-Wl,-Ttext=0")
        link(
            ".code",
            f"{stem}.o",
            f"-Wl,-Ttext={_MAILBOX + _HEAD_BYTES:#x}",
            "-xc",
            "-",
            text=_MEMORY_FUNCTIONS,
        )
        symbols = map(str.split, subprocess.check_output(["nm", f"{stem}.elf"], text=True).splitlines())
        self._addresses = {name: int(address, 16) for address, _, name in symbols}
        self._code = np.fromfile(f"{stem}.code", np.uint8)
        self._disk = os.open(f"{stem}.disk", os.O_RDWR | os.O_CREAT)
        os.ftruncate(self._disk, _DISK_BYTES)
        stem.with_suffix(".rc").write_text(_MACHINE.format(stem=stem))
        environment = os.environ | {"TERM": "dumb"}
        self._bochs = subprocess.Popen(
            ["bochs", "-f", f"{stem}.rc"], stdin=-1, stdout=-1, stderr=-2, text=True, env=environment
        )
        self._go_on(512)

    def _go_on(self, size):
        dump, said = self._stem.with_suffix(".dump"), ""
        print(f'c\nwritemem "{dump}" {_MAILBOX} {size}\ncalc 0xd07e', file=self._bochs.stdin, flush=True)
        while "0xd07e 53374" not in said:
            line = self._bochs.stdout.readline()
            assert line, f"the emulator has ended:\n{said}"
            said += line
        return np.fromfile(dump, np.uint8)

    def _send(self, kernel, gives_float, contents, frame):
        places, size = [], _HEAD_BYTES + len(self._code)
        for each in contents:  # as far from a cache line as it is here
            places.append(size + (each.ctypes.data - size) % 64)
            size = places[-1] + len(each)
        memory = np.zeros(-(-size // 512) * 512, np.uint8)
        head = len(memory) // 512, self._addresses[self._prefix + kernel], _MAILBOX + 64, *[0] * 5
        slots = [value + (_MAILBOX + places[array] if array >= 0 else 0) for array, value in frame]
        memory.view(np.int64)[: 8 + len(frame)] = *head, *slots
        for place, each in zip([_HEAD_BYTES, *places], [self._code, *contents], strict=True):
            memory[place : place + len(each)] = each
        os.pwrite(self._disk, memory, 0)
        memory = self._go_on(len(memory))
        for place, each in zip(places, contents, strict=True):
            each[:] = memory[place : place + len(each)]
        return memory[24 + 8 * gives_float :][:8].tobytes()


EMULATORS = {"NEON": OnArm, "AVX-512": OnSkylake}
