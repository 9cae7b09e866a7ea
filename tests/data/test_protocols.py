"""Commands rebuilt from ABF and HEKA protocols, against waveforms written out by hand."""

import struct

import numpy as np
import pytest

from pmsossm.data.inspect import inspect_file
from tests.data.helpers import CHANNEL, MILLIVOLTS, clamped, load, passive, refusal
from tests.data.lab_files import write_abf1
from tests.data.protocol_files import write_abf2, write_heka

REST = np.full((4, 64), -70.0)  # 64 samples, so the epochs start after one
STEP, RAMP, PULSES, TRIANGLES, COSINE, BIPHASIC = 1, 2, 3, 4, 5, 7


def played(path, **keys):
    return np.array([each.inputs["I_ext"] for each in load(path, check_values=False, **keys)]) * 1000


def abf(tmp_path, *others, alternate=False, planned=None, **output):
    outputs = [{"unit": "pA", **output}, *others]
    return write_abf2(tmp_path / "a.abf", [("mV", REST, {})], outputs, alternate=alternate, planned=planned)


@pytest.mark.parametrize("version", [1, 2])
@pytest.mark.parametrize(
    ("epochs", "expected"),
    [
        ([(PULSES, 30, 10, 4, 2)], [30, 30, 10, 10, 30, 30, 10, 10, 30, 30]),
        ([(PULSES, 30, 9, 4, 2)], [30, 30, 10, 10, 30, 30, 10, 10, 10]),
        ([(BIPHASIC, 30, 11, 5, 4)], [30, 30, -10, -10, 10, 30, 30, -10, -10, 10, 10]),
        ([(TRIANGLES, 30, 9, 6, 2)], [10, 20, 30, 25, 20, 15, 10, 10, 10]),
        ([(COSINE, 30, 11, 4, 0)], [10, 20, 30, 20, 10, 20, 30, 20, 10, 10, 10]),
        ([(STEP, 500, 0, 0, 0), (RAMP, 30, 4, 0, 0)], [15, 20, 25, 30]),
        ([(0, 500, 9, 0, 0), (STEP, 20, 2, 0, 0), (PULSES, 30, 4, 2, 1)], [20, 20, 30, 20, 30, 20]),
    ],
)
def test_abf_epochs(tmp_path, version, epochs, expected):
    if version == 1:
        rows = [(kind, level, 0, *rest) for kind, level, *rest in epochs]
        command = {"unit": "pA", "holding": 10, "epochs": rows}
        path = write_abf1(tmp_path / "a.abf", [("V", "mV", REST)], command=command)
    else:
        rows = [(kind, level, 0, duration, 0, *train) for kind, level, duration, *train in epochs]
        path = abf(tmp_path, holding=10, epochs=rows)
    np.testing.assert_allclose(played(path)[0], [10, *expected] + [10] * (63 - len(expected)), atol=1e-9)


@pytest.mark.parametrize("room", [10, 50])
@pytest.mark.parametrize(("repeats", "last"), [(0, [-7, -7]), (1, [5, -7])])
def test_abf_user_lists(tmp_path, room, repeats, last):
    epochs = [(STEP, 0, 0, 2), (STEP, 1, 0, 3)]
    levels = played(abf(tmp_path, epochs=epochs, user_list=(12 + room, "5, -7", repeats)))
    assert levels[:, 3] == pytest.approx([5, -7, *last])
    durations = played(abf(tmp_path, epochs=epochs, user_list=(12 + 2 * room, "4,9,1,20", repeats)))
    assert durations.sum(axis=1) == pytest.approx([4, 9, 1, 20])


def test_abf_outputs_take_turns(tmp_path):
    other = {"unit": "pA", "holding": -1, "epochs": [(STEP, 8, 0, 5)]}
    path = abf(tmp_path, other, alternate=True, epochs=[(STEP, 10, 1, 5)])
    assert played(path, signals={"I_ext": {"channel": "Cmd 0"}})[:, 2] == pytest.approx([10, 0, 12, 0])
    assert played(path, signals={"I_ext": {"channel": "Cmd 1"}})[:, 2] == pytest.approx([-1, 8, -1, 8])


def test_abf_levels_between_sweeps(tmp_path):
    kept = played(abf(tmp_path, holding=3, keeps_last=1, epochs=[(STEP, 10, 10, 5)]))
    np.testing.assert_allclose(kept[:, [0, -1]], [[3, 10], [10, 20], [20, 30], [30, 40]])
    path = abf(tmp_path, holding=3, after_train=-8, epochs=[(STEP, 10, 0, 5)])
    assert played(path)[0, [0, 1, -1]] == pytest.approx([-8, 10, 3])
    assert "train of pulses" in load(path)[0].warnings[0]


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"epochs": [(STEP, 9, 0, 40, 20)]}, "outlast"),
        ({"epochs": [(STEP, 9, 0, 5)], "planned": 2}, "only 2"),
    ],
)
def test_abf_refuses_only_the_sweeps_that_it_cannot_rebuild(tmp_path, keys, words):
    path = abf(tmp_path, **keys)
    assert "sweep 2: " in refusal(path)
    assert words in refusal(path)
    assert played(path, sweeps=(0, 1)).max() == pytest.approx(9)


@pytest.mark.parametrize(
    ("fields", "keys", "expected"),
    [
        ({"gain": 2, "offset": 5}, {}, -70),
        ({"gain": 2, "offset": 5}, {"conditioner": True}, -40),
        ({"mode": 1, "telegraph": 2}, {}, -35),
        ({"mode": 1, "telegraph": 2}, {"floats": True}, -70),
    ],
)
def test_abf_gains(tmp_path, fields, keys, expected):
    path = write_abf2(tmp_path / "a.abf", [("mV", REST, fields)], [{"unit": "pA", "epochs": []}], **keys)
    np.testing.assert_allclose(load(path)[0].observations["V"], expected)


def test_abf_1_with_a_short_header_floats_and_two_clocks(tmp_path):
    header = bytearray(write_abf1(tmp_path / "a.abf", [("V", "mV", REST[:1])]).read_bytes()[:2048])
    fields = [
        (4, "f", 1.5),
        (40, "i", 4),
        (100, "h", 1),
        (126, "f", 400),
        (194, "i", 10),
        (1346, "2s", b"pA"),
    ]
    for offset, form, value in [*fields, (1438, "h", 1), (1444, "h", 1), (1464, "f", 25), (1544, "h", 3)]:
        struct.pack_into(f"<{form}", header, offset, value)
    (tmp_path / "a.abf").write_bytes(header + MILLIVOLTS[0, :64].astype("<f4").tobytes())
    (recording,) = load(tmp_path / "a.abf")
    np.testing.assert_allclose(recording.observations["V"], MILLIVOLTS[0, :64], rtol=1e-6)
    assert recording.inputs["I_ext"][:5] * 1000 == pytest.approx([0, 25, 25, 25, 0])
    assert recording.time[9:13] == pytest.approx([0.9, 1, 1.4, 1.8])


def steps(levels, before=0.0):
    return np.array([np.repeat([before, level, before], [200, 400, 200]) for level in levels])


def injection(step=None, **fields):
    segments = [{"ms": 20}, {"ms": 40, "level": -0.05, "step": 0.05, **(step or {})}, {"ms": 20}]
    return {"unit": "V", "values": passive(steps([-50, 0, 50])) / 1e3, "segments": segments, **fields}


@pytest.mark.parametrize("keys", [{}, {"order": ">"}, {"bundled": False}])
@pytest.mark.parametrize(("order", "levels"), [(0, [-50, 0, 50]), (1, [50, 0, -50]), (4, [-50, 50, 0])])
def test_heka_steps(tmp_path, keys, order, levels):
    path = write_heka(tmp_path / "a.dat", [[injection({"order": order})]], **keys)
    np.testing.assert_allclose(played(path), steps(levels), atol=1e-9)
    np.testing.assert_allclose(load(path)[2].observations["V"], passive(steps([-50, 0, 50]))[2], atol=0.006)


def test_heka_holding_current(tmp_path):
    absolute = write_heka(tmp_path / "a.dat", [[injection(holding=-0.02)]])
    np.testing.assert_allclose(played(absolute), steps([-50, 0, 50], -20), atol=1e-9)
    relative = write_heka(tmp_path / "b.dat", [[injection(holding=-0.02, flags=3)]])
    np.testing.assert_allclose(played(relative), steps([-50, 0, 50]), atol=1e-9)
    assert '"-20 pA"' in load(relative)[0].warnings[0]


def test_heka_with_both_clamps_gives_the_models(tmp_path):
    command = np.concatenate([np.full(200, -80.0), np.linspace(-80, -40, 401)[1:]])
    segments = [{"ms": 7, "level": 0.1, "stored": 0}, {"ms": 20}, {"ms": 40, "level": 0.04, "shape": 1}]
    ramp = {"unit": "A", "values": clamped(command[None]) / 1e12, "segments": segments}
    path = write_heka(tmp_path / "a.dat", [[ramp | {"holding": -0.08, "flags": 3}, injection()]])
    (recording,) = load(path, CHANNEL)
    np.testing.assert_allclose(recording.inputs["V"], command)
    np.testing.assert_allclose(recording.observations["I"] * 1000, clamped(command), atol=0.06)
    assert "3 current-clamp sweeps are left out" in recording.warnings[0]
    assert len(load(path)) == 3
    assert "like voltage clamp" in refusal(write_heka(tmp_path / "b.dat", [[ramp]]))
    assert "like current clamp" in refusal(write_heka(tmp_path / "c.dat", [[injection()]]), CHANNEL)


@pytest.mark.parametrize(
    ("series", "words"),
    [
        (injection({"shape": 5}), "chirp"),
        (injection({"order": 2}), "interleaved"),
        (injection({"ms": 30}), "lasts 0.07 s"),
        (injection(flags=5), "template"),
    ],
)
def test_heka_never_invents_a_stimulus(tmp_path, series, words):
    path = write_heka(tmp_path / "a.dat", [[injection(), series]])
    assert words in refusal(path)
    assert len(load(path, sweeps=(0, 1, 2))) == 3


def test_heka_groups_are_different_cells(tmp_path):
    path = write_heka(tmp_path / "a.dat", [[injection()], [injection()]])
    assert "group 2 'E' has sweep 3 to 5" in inspect_file(path)["problem"]
    assert load(path, sweeps=(3, 4))[0].warnings == ()
    assert "2 cells" in load(path, sweeps=(2, 3))[0].warnings[0]


def test_heka_without_its_index(tmp_path):
    path = write_heka(tmp_path / "a.dat", [[injection()]], bundled=False)
    path.with_suffix(".pul").unlink()
    assert "copy a.pul" in refusal(path)
    path.write_bytes(write_heka(path, [[injection()]]).read_bytes()[:3000])
    assert "cut short" in refusal(path)
