"""Writers of lab formats, from the formats' published layouts and independent of the readers."""

import struct

import h5py
import numpy as np


def write_abf1(path, channels, *, microseconds=100.0, command=None, lengths=None):
    """`channels` is [(name, unit, sweeps x samples)]. `command` is the fields of output 0."""
    header, count = bytearray(6144), len(channels)
    sweeps = len(channels[0][2])
    stored = np.stack([np.round(np.concatenate(list(values)) * 50) for _, _, values in channels], axis=1)
    data = stored.astype("<i2").tobytes()
    data += bytes(-len(data) % 512)

    def put(offset, form, *values):
        struct.pack_into(f"<{form}", header, offset, *values)

    put(0, "4sfhihi", b"ABF ", 1.83, 1 if lengths else 5, stored.size, 0, sweeps)
    put(20, "ii", 20200101, 0)
    put(40, "i", 12)
    put(120, "hf", count, microseconds / count)
    put(138, "i", stored.size // sweeps)
    put(244, "ffii", 10, 10, 32768, 32768)
    for at, (name, unit, _) in enumerate(channels):
        put(378 + 2 * at, "h", at)
        put(410 + 2 * at, "h", at)
        put(442 + 10 * at, "10s", name.encode().ljust(10))
        put(602 + 8 * at, "8s", unit.encode("latin-1").ljust(8))
        put(730 + 4 * at, "f", 1)
        put(922 + 4 * at, "f", 50 * 10 / 32768)
        put(1050 + 4 * at, "f", 1)
    if command:
        put(1306, "10s", b"Cmd 0")
        put(1346, "8s", command["unit"].encode())
        put(1394, "f", command.get("holding", 0))
        put(2296, "h", 1)
        put(2300, "h", 2 if "file" in command else 1)
        if "user_list" in command:
            parameter, text, repeats = command["user_list"]
            put(3360, "h6xh6x256s", 1, parameter, text.encode())
            put(4400, "h", repeats)
        for at, (kind, level, increment, duration, *train) in enumerate(command.get("epochs", ())):
            put(2308 + 2 * at, "h", kind)
            put(2348 + 4 * at, "f", level)
            put(2428 + 4 * at, "f", increment)
            put(2508 + 4 * at, "i", duration)
            for offset, value in zip((2136, 2216), train, strict=False):
                put(offset + 4 * at, "i", value)
        put(2708, "f", command.get("scale", 1))
        put(2716, "f", command.get("offset", 0))
        put(2724, "i", command.get("sweep", 0))
        put(2736, "256s", command.get("file", "").encode())
    if lengths:
        put(92, "ii", 12 + len(data) // 512, sweeps)
        data += b"".join(struct.pack("<ii", 0, length * count) for length in lengths)
    path.write_bytes(header + data)
    return path


def write_atf(path, time, signals):
    """`signals` is [(name, unit, sweeps x samples)], and `time` is in seconds."""
    columns = [(sweep, *signal) for sweep in range(len(signals[0][2])) for signal in signals]
    lines = ["ATF\t1.0", f"3\t{len(columns) + 1}", '"AcquisitionMode=Episodic Stimulation"', '"Comment=1, 2"']
    lines.append("\t".join(['"Signals="', *(f'"{name}"' for _, name, _, _ in columns)]))
    lines.append("\t".join(['"Time (s)"', *(f'"Trace #{at + 1} ({unit})"' for at, _, unit, _ in columns)]))
    rows = np.column_stack([time, *(values[sweep] for sweep, _, _, values in columns)])
    lines += ["\t".join(f"{cell:.10g}" for cell in row) for row in rows]
    path.write_bytes("\r\n".join([*lines, ""]).encode("cp1252"))
    return path


def igor_wave(name, values, unit, step, step_unit="s", *, start=0, version=5, order="<", double=False):
    """The bytes of an .ibw file. Columns of a matrix are stored one after another."""
    data = np.asarray(values).astype(f"{order}f{8 if double else 4}").tobytes(order="F")
    kind, unit, long_unit = 4 if double else 2, unit.encode(), b""
    if version == 5:
        unit, long_unit = (unit, b"") if len(unit) < 4 else (b"", unit)
        head = bytearray(64 + 320)
        struct.pack_into(f"{order}hhiiii", head, 0, 5, 0, 320 + len(data), 0, 0, len(long_unit))
        struct.pack_into(f"{order}ih", head, 64 + 12, np.size(values), kind)
        struct.pack_into(f"{order}h32s", head, 64 + 26, 1, name.encode())
        shape = (*np.shape(values), 0, 0, 0)[:4]
        fields = (*shape, step, 1, 1, 1, start, 0, 0, 0, unit, step_unit.encode())
        struct.pack_into(f"{order}4i8d4s4s", head, 64 + 68, *fields)
        checksum_at, body = 2, data + long_unit
    else:
        head = bytearray(16 + 110)
        struct.pack_into(f"{order}hi", head, 0, 2, 126 + len(data))
        fields = (kind, name.encode(), unit, step_unit.encode(), len(values), step, start)
        struct.pack_into(f"{order}h4x20s8x4s4si2xdd", head, 16, *fields)
        checksum_at, body = 14, data + bytes(16)
    summed = bytes(head) + (data[:16] if version == 2 else b"")
    struct.pack_into(f"{order}H", head, checksum_at, -int(np.frombuffer(summed, f"{order}u2").sum()) % 65536)
    return bytes(head) + body


def write_pxp(path, waves):
    path.write_bytes(b"".join(struct.pack("<Hhi", 3, 0, len(wave)) + wave for wave in waves))
    return path


def write_smr(path, channels):
    """`channels` is [(name, unit, ticks between samples, [(first tick, values)])]. A tick is 10 us."""

    def counted(text):
        return bytes([len(text)]) + text.encode()

    content = bytearray(512 + 140 * 32)
    fields = (6, b"(C) CED 87", b"", 10, 1, 1, len(content), 32, 140 * 32, 0, 0, 0, 10**6, 1e-6)
    struct.pack_into("<h10s8shhhihhhhhid", content, 0, *fields)
    for at, (name, unit, ticks, blocks) in enumerate(channels):
        first = len(content)
        for index, (start, values) in enumerate(blocks):
            data = np.round(values * 50).astype("<i2").tobytes()
            following = len(content) + 20 + len(data) if index + 1 < len(blocks) else -1
            end = start + ticks * (len(values) - 1)
            content += struct.pack("<iiiihh", -1, following, start, end, at + 1, len(values)) + data
        struct.pack_into("<iih", content, 512 + 140 * at + 6, first, first, len(blocks))
        fields = (ticks, at, counted(name), 1e5 / ticks, 1, 6553.6 / 50, 0, counted(unit), 1)
        struct.pack_into("<ih10sfBxff6sh", content, 512 + 140 * at + 102, *fields)
    path.write_bytes(content)
    return path


def nwb_file(path):
    file = h5py.File(path, "w")
    file.attrs.update(nwb_version="2.6.0", neurodata_type="NWBFile")
    return file


def add_series(file, name, kind, data, unit, *, sweep=None, start=0.0, times=None, electrode=None, **scaling):
    group = file.create_group(f"{'stimulus/presentation' if 'Stimulus' in kind else 'acquisition'}/{name}")
    group.attrs["neurodata_type"] = kind
    if sweep is not None:
        group.attrs["sweep_number"] = np.uint64(sweep)
    group.create_dataset("data", data=data).attrs.update(unit=unit, **scaling)
    if times is None:
        group.create_dataset("starting_time", data=start).attrs["rate"] = np.float32(10_000)
    else:
        group["timestamps"] = times
    if electrode:
        group["electrode"] = h5py.SoftLink(
            file.require_group(f"general/intracellular_ephys/{electrode}").name
        )
    return group


def write_mat73(path, variables):
    """A dict is a struct, a list a cell array, and a tuple of dicts an array of structs."""

    def store(parent, name, value):
        if isinstance(value, dict | tuple):
            node, kind = parent.create_group(name), "struct"
            for field in value if isinstance(value, dict) else value[0]:
                if isinstance(value, dict):
                    store(node, field, value[field])
                else:
                    references(node, field, [each[field] for each in value])
        elif isinstance(value, list):
            node, kind = references(parent, name, value), "cell"
        elif isinstance(value, str):
            node, kind = parent.create_dataset(name, data=np.uint16([[ord(c)] for c in value])), "char"
        else:
            node, kind = parent.create_dataset(name, data=np.atleast_2d(value).T), "double"
        node.attrs["MATLAB_class"] = np.bytes_(kind)
        return node

    def references(parent, name, values):
        pool = parent.file.require_group("#refs#")
        stored = [[store(pool, f"r{len(pool)}", value).ref] for value in values]
        return parent.create_dataset(name, data=stored, dtype=h5py.ref_dtype)

    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in variables.items():
            store(file, name, value)
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file, Platform: GLNXA64".ljust(116) + bytes(8) + b"\0\x02IM")
    return path
