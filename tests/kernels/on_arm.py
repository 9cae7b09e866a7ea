"""Compile the kernels for 64-bit ARM, and run the tests of their arithmetic with each call under qemu-user.

A script, because a process keeps the code that it has made for its first target.
"""

import ctypes
import itertools
import pickle
import struct
import subprocess
import sys
from pathlib import Path

import llvmlite.binding as llvm
import numpy as np

from pmsossm.kernels import processor

TOOLS = COMPILER, EMULATOR = "aarch64-linux-gnu-gcc", "qemu-aarch64"
_arrays = []  # all that a kernel may be given a pointer into


def _whole(array):
    return _whole(array.base) if isinstance(array.base, np.ndarray) else array


class EmulatedLibrary:
    """A `Library` that sends each call, with its arrays, to arm_server.c."""

    def __init__(self, build, prefix):
        self._signatures, program = build.signatures, Path(sys.argv[1]).with_name(prefix)
        program.with_suffix(".o").write_bytes(build.code)
        names = " ".join(f"KERNEL({prefix}{name})" for name in build.signatures)
        sources = Path(__file__).with_name("arm_server.c"), program.with_suffix(".o")
        subprocess.run([COMPILER, "-static", f"-DKERNELS={names}", *sources, "-o", program], check=True)
        self._server = subprocess.Popen([EMULATOR, program], stdin=subprocess.PIPE, stdout=subprocess.PIPE)

    def __contains__(self, kernel):
        return kernel in self._signatures

    def bind(self, kernel, /, **known):
        names = itertools.takewhile(known.__contains__, (name for name, _ in self._signatures[kernel][0]))
        leading = [known[name] for name in names]
        return lambda *rest: self._call(kernel, [*leading, *rest])

    def _call(self, kernel, values):
        (arguments, result), arrays, frame = self._signatures[kernel], {}, b""
        for (_, kind), value in zip(arguments, values, strict=True):
            if kind in ("int", "float"):
                number = float(value) if kind == "float" else ctypes.c_int64(value).value
                frame += struct.pack("qd" if kind == "float" else "qq", -1, number)
                continue
            if isinstance(value, np.ndarray):
                array, value = _whole(value), value.ctypes.data
            else:
                array = next(each for each in _arrays if 0 <= value - each.ctypes.data < each.nbytes)
            arrays[id(array)] = array
            frame += struct.pack("qq", list(arrays).index(id(array)), value - array.ctypes.data)
        contents = [array.reshape(-1).view(np.uint8) for array in arrays.values()]
        head = list(self._signatures).index(kernel), result == "float", len(contents), len(values)
        sized = (struct.pack("q", len(each)) + each.tobytes() for each in contents)
        self._server.stdin.write(b"".join([struct.pack("4q", *head), *sized, frame]))
        self._server.stdin.flush()
        (returned,) = struct.unpack("d" if result == "float" else "q", self._server.stdout.read(8))
        for each in contents:
            each[:] = np.frombuffer(self._server.stdout.read(len(each)), np.uint8)
        return None if result == "None" else returned


def _aim_at_arm():
    llvm.initialize_all_targets()
    llvm.initialize_all_asmprinters()
    processor._target = lambda: llvm.Target.from_triple("aarch64-unknown-linux-gnu")
    processor.host_cpu = lambda: ("neoverse-n1", "")

    from pmsossm.kernels import cache
    from pmsossm.kernels.vector import compiler
    from pmsossm.smoother.ancestry import Ancestry

    optimise, parents_before = compiler.optimise, Ancestry.parents_before

    def optimise_for_arm(module):
        machine = processor.target_machine()
        module.triple, module.data_layout = machine.triple, str(machine.target_data)
        optimise(module)

    def noting_parents(self, slot):
        _arrays.append(_whole(self._parents))
        return parents_before(self, slot)

    compiler.optimise, Ancestry.parents_before = optimise_for_arm, noting_parents
    cache.Library = EmulatedLibrary


def main(output):
    _aim_at_arm()
    from tests.kernels import probes, test_arm, test_maths

    for precision in ("double", "single"):
        for case in test_maths.BOUNDS:
            test_maths.test_accuracy(case, precision)
        for name, x in test_maths.SPECIAL.items():
            test_maths.test_special_values(name, x, precision)
        test_maths.test_exp_fades_to_zero_below_the_normal_numbers(precision)
    found = {kind: probes.draws(kind, "single", 64) for kind in probes.KINDS}
    found |= {"instructions": processor.instruction_set(), "pass": test_arm.spiking_pass()}
    output.write_bytes(pickle.dumps(found))


if __name__ == "__main__":
    main(Path(sys.argv[1]))
