"""Writers of ABF 2 and HEKA files with their protocols, from the formats' published layouts."""

import struct

import numpy as np


def write_abf2(path, inputs, outputs, *, alternate=False, conditioner=False, floats=False, planned=None):
    """At 10 kHz. `inputs` is [(unit, sweeps x samples, fields)], and `outputs` is [fields].

    An epoch is (type, level, its increment, duration, its increment, period, width).
    """
    strings, content = [], bytearray(512)

    def string(text):
        strings.append(text.encode("latin-1"))
        return len(strings)

    def record(size, *fields):
        row = bytearray(size)
        for offset, form, *values in fields:
            struct.pack_into(f"<{form}", row, offset, *values)
        return row

    def section(index, rows, size=None, count=None):
        place = (len(content) // 512, size or len(rows[0]), count or len(rows))
        struct.pack_into("<IIq", content, 76 + 16 * index, *place)
        content.extend(b"".join(rows))
        content.extend(bytes(-len(content) % 512))

    sweeps, samples = np.shape(inputs[0][1])
    struct.pack_into("<4s4BII", content, 0, b"ABF2", 0, 0, 6, 2, 512, sweeps)
    struct.pack_into("<I8xHH", content, 16, 20200101, 1, floats)
    timing = [(0, "hf", 5, 100), (22, "i4xi", samples * len(inputs), planned or sweeps)]
    scaling = [(110, "ffii", 10, 10, 32768, 32768), (138, "h", conditioner), (182, "h", alternate)]
    section(0, [record(512, *timing, *scaling)])
    section(1, [
        record(
            128,
            (0, "hhhf", at, "mode" in fields, 24, fields.get("telegraph", 1)),
            (18, "h", fields.get("mode", 0)),
            (28, "f", 1),
            (40, "ffff", 10 * 10 / 32768, 0, fields.get("gain", 1), fields.get("offset", 0)),
            (74, "ii", string(f"IN {at}"), string(unit)),
        )
        for at, (unit, _, fields) in enumerate(inputs)
    ])  # fmt: skip
    section(2, [
        record(
            256,
            (0, "h", at),
            (12, "f", fields.get("holding", 0)),
            (24, "ii", string(f"Cmd {at}"), string(fields["unit"])),
            (40, "hhh", "epochs" in fields, 1, fields.get("keeps_last", 0)),
            (60, "h20xff", "after_train" in fields, 10, fields.get("after_train", 0)),
        )
        for at, fields in enumerate(outputs)
    ])  # fmt: skip
    epochs, lists = [], []
    for at, fields in enumerate(outputs):
        for number, epoch in enumerate(fields.get("epochs", ())):
            epochs.append(record(48, (0, "hhhffiiii", number, at, *(*epoch, 0, 0, 0)[:7])))
        if "user_list" in fields:
            parameter, text, repeats = fields["user_list"]
            lists.append(record(64, (0, "hhhhi", at, 0, parameter, repeats, string(text))))
    for index, rows in ((5, epochs), (6, lists)):
        if rows:
            section(index, rows)
    section(9, [b"SSCH".ljust(44, b"\0") + b"".join(each + b"\0" for each in strings)], count=len(strings))
    values = np.stack([np.ravel(each) for _, each, _ in inputs], axis=1)
    stored = values.astype("<f4") if floats else np.round(values * 10).astype("<i2")
    section(10, [stored.tobytes()], stored.itemsize, stored.size)
    path.write_bytes(content)
    return path


def write_heka(path, groups, *, order="<", bundled=True):
    """At 10 kHz. `groups` is [[series]], and a series has `unit`, `values` (sweeps x samples) and `segments`.

    A segment has `ms` and may have `level` (else the holding level), `step`, `order`, `shape` and `stored`.
    """

    def node(size, children, *fields):
        row = bytearray(size)
        for offset, form, *values in fields:
            struct.pack_into(f"{order}{form}", row, offset, *values)
        return bytes(row) + struct.pack(f"{order}i", len(children)) + b"".join(children)

    def tree(sizes, children):
        head = struct.pack(f"{order}Ii{len(sizes)}i", 0x54726565, len(sizes), *sizes)
        return head + node(sizes[0], children)

    def segment(fields):
        kinds = (4, "BBBB", fields.get("shape", 0), fields.get("stored", 1), fields.get("order", 0), 5)
        level = (8, "didd", fields.get("level", 0), "level" not in fields, 1, fields.get("step", 0))
        return node(80, [], kinds, level, (36, "didd", fields["ms"] / 1000, 0, 1, 0))

    data, protocols, group_nodes = bytearray(256), [], []
    for group in groups:
        series_nodes = []
        for series in group:
            clamps_current, sweeps = series["unit"] == "V", []
            output = [(40, "8sd", b"A" if clamps_current else b"V", series.get("holding", 0))]
            output.append((76, "H", series.get("flags", 1)))
            channel = node(400, [segment(each) for each in series["segments"]], *output)
            protocols.append(node(248, [channel], (112, "d", 1e-4), (144, "i", len(series["values"]))))
            for number, values in enumerate(series["values"], 1):
                scale = 1e-5 if clamps_current else 1e-13
                place = [
                    (4, "32s", b"Vmon" if clamps_current else b"Imon"),
                    (40, "ii", len(data), len(values)),
                ]
                kind = (64, "H2xBBB", order == "<", 4 if clamps_current else 3, 1, 0)
                scaling = [(72, "d", scale), (96, "8sd", series["unit"].encode(), 1e-4)]
                trace = node(296, [], *place, kind, *scaling)
                sweeps.append(node(160, [trace], (40, "ii", len(protocols), number)))
                data += np.round(values / scale).astype(f"{order}i2").tobytes()
            series_nodes.append(node(1120, sweeps, (4, "32s", b"steps")))
        group_nodes.append(node(128, series_nodes, (4, "32s", b"E")))
    struct.pack_into("8s44x?", data, 0, b"DAT2" if bundled else b"DAT1", order == "<")
    parts = {
        ".pul": tree((544, 128, 1120, 160, 296), group_nodes),
        ".pgf": tree((584, 248, 400, 80), protocols),
    }
    for at, (suffix, part) in enumerate(parts.items(), 1):
        if bundled:
            struct.pack_into(f"{order}ii8s", data, 64 + 16 * at, len(data), len(part), suffix.encode())
            data += part
        else:
            path.with_suffix(suffix).write_bytes(part)
    path.write_bytes(data)
    return path
