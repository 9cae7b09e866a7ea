"""Whose stimulus is whose, and when it began."""

import h5py
import numpy as np
import pytest

from tests.data.helpers import (
    MILLIVOLTS,
    PICOAMPERES,
    TIME,
    assert_cell,
    clamped,
    load,
    passive,
    refusal,
    table,
)
from tests.data.lab_files import add_series, igor_wave, nwb_file
from tests.data.protocol_files import write_abf2

RESPONSE, STIMULUS = "CurrentClampSeries", "CurrentClampStimulusSeries"
COMMAND = np.repeat([0.0, 100, 0], [600, 3000, 2800])[None]
PLAYS, IDLE = {"unit": "pA", "epochs": [(1, 0, 0, 500), (1, 100, 0, 3000)]}, {"unit": "pA"}
NOISE = np.random.default_rng(5).normal(0, 1, COMMAND.shape)


def abf(tmp_path, outputs, *inputs, **keys):
    path = write_abf2(tmp_path / "a.abf", [(unit, values, {}) for unit, values in inputs], outputs)
    (recording,) = load(path, **keys)
    return recording.inputs["I_ext"][None] * 1000, " ".join(recording.warnings)


@pytest.mark.parametrize("outputs", [[PLAYS, IDLE], [IDLE, PLAYS]])
@pytest.mark.parametrize("coupling", [0, 0.1])
def test_each_of_two_cells_gets_its_own_command(tmp_path, outputs, coupling):
    cells = ("mV", passive(coupling * COMMAND, 1)), ("mV", passive(COMMAND))
    current, warnings = abf(tmp_path, outputs, *cells, signals={"V": {"channel": 1}})
    np.testing.assert_allclose(current, COMMAND)
    assert not warnings
    current, warnings = abf(tmp_path, outputs, *cells, signals={"V": {"channel": 0}})
    assert not current.any()
    assert "several cells" in warnings


def test_a_neighbours_recorded_current_gets_a_warning(tmp_path):
    time = np.arange(COMMAND.size) / 10
    columns = time, COMMAND[0], passive(0 * COMMAND, 1)[0], passive(COMMAND)[0]
    path = table(tmp_path / "a.csv", "t (ms),I (pA),A (mV),B (mV)", *columns)
    assert "seems to have gone to 3 'B'" in load(path, signals={"V": {"channel": "A"}})[0].warnings[0]
    assert load(path, signals={"V": {"channel": "B"}})[0].warnings == ()


def test_a_command_to_a_cell_that_was_not_recorded(tmp_path):
    assert "no clear response" in abf(tmp_path, [IDLE, PLAYS], ("mV", passive(0 * COMMAND)))[1]
    assert "not to have reached" in abf(tmp_path, [PLAYS], ("mV", passive(0 * COMMAND)))[1]
    assert not abf(tmp_path, [IDLE, PLAYS], ("mV", passive(COMMAND)))[1]


def test_a_clamped_neighbour_with_both_outputs_recorded(tmp_path):
    held = np.full(COMMAND.shape, -60.0)
    inputs = (
        ("pA", clamped(held)),
        ("mV", held + NOISE / 10),
        ("mV", passive(COMMAND)),
        ("pA", COMMAND + NOISE),
    )
    current, warnings = abf(tmp_path, [{"unit": "mV", "holding": -60}, PLAYS], *inputs)
    np.testing.assert_allclose(current, COMMAND + NOISE, atol=0.051)
    assert not warnings


@pytest.mark.parametrize("gain", [0.1, 0.5, 2, -1])
def test_a_recorded_current_of_another_size_than_the_command(tmp_path, gain):
    _, warnings = abf(tmp_path, [PLAYS], ("mV", passive(COMMAND)), ("pA", gain * (COMMAND + NOISE)))
    assert f"is {gain:g} times the size of the command" in warnings


def test_an_unconnected_monitor_yields_to_the_command(tmp_path):
    current, warnings = abf(tmp_path, [PLAYS], ("mV", passive(COMMAND)), ("pA", NOISE))
    np.testing.assert_allclose(current, COMMAND)
    assert "does not follow it, while the cell does" in warnings


SPIKES = sum(100 * np.exp(-(((np.arange(6400) - at) / 5) ** 2)) for at in range(900, 3500, 400))[None]
PULSES = sum(1000.0 * (np.abs(np.arange(6400) - at + 12) <= 10) for at in range(900, 3500, 400))[None]


@pytest.mark.parametrize(
    ("current", "warns"),
    [
        (COMMAND + 3 * SPIKES, True),
        (COMMAND - 8 * np.gradient(SPIKES[0]), True),
        (COMMAND, False),
        (PULSES, False),
        (COMMAND + 50 * np.random.default_rng(1).normal(size=6400), False),
    ],
)
def test_spikes_in_the_recorded_current(tmp_path, current, warns):
    np.savez(tmp_path / "a.npz", fs=1e4, V_mV=passive(COMMAND) + SPIKES, I_pA=current + NOISE)
    (recording,) = load(tmp_path / "a.npz")
    assert ("own spikes" in " ".join(recording.warnings)) == warns
    injected = COMMAND if warns else current
    np.testing.assert_allclose(1000 * recording.inputs["I_ext"], injected[0], atol=5)
    (kept,) = load(tmp_path / "a.npz", signals={"I_ext": {"keep_spikes": True}})
    np.testing.assert_allclose(1000 * kept.inputs["I_ext"], (current + NOISE)[0])
    assert "own spikes" not in " ".join(kept.warnings)


def nwb(tmp_path, responses, stimuli, cells=()):
    with nwb_file(tmp_path / "a.nwb") as file:
        for sweep, keys in responses.items():
            add_series(file, f"r{sweep}", RESPONSE, MILLIVOLTS[sweep], "mV", **keys)
        for name, (values, keys) in stimuli.items():
            add_series(file, name, STIMULUS, values, "pA", **keys)
        for electrode, cell in dict(cells).items():
            file[f"general/intracellular_ephys/{electrode}/cell_id"] = cell
    return tmp_path / "a.nwb"


def test_nwb_stimulus_of_another_cell(tmp_path):
    a, b = ({"sweep": 0, "electrode": name} for name in "ab")
    path = nwb(tmp_path, {0: a, 1: b}, {"s": (PICOAMPERES[1], b)})
    assert "another electrode" in refusal(path, signals={"V": {"channel": "a/response"}})
    assert_cell(load(path, signals={"V": {"channel": "b/response"}}), [1])
    assert_cell(load(nwb(tmp_path, {0: a}, {"s": (PICOAMPERES[0], b)})), [0])
    assert "stimulus is missing" in refusal(
        nwb(tmp_path, {0: a}, {"s": (PICOAMPERES[0], b)}, {"a": "1", "b": "2"})
    )


@pytest.mark.parametrize(
    ("electrodes", "cells", "words"),
    [("aab", {}, "cannot tell"), ("abc", {"a": "x", "b": "x", "c": "y"}, "2 cells")],
)
def test_nwb_cells_recorded_one_after_another_are_not_pooled(tmp_path, electrodes, cells, words):
    keys = [{"sweep": at, "start": 60.0 * at, "electrode": name} for at, name in enumerate(electrodes)]
    stimuli = {f"s{at}": (PICOAMPERES[at], each) for at, each in enumerate(keys)}
    assert words in refusal(nwb(tmp_path, dict(enumerate(keys)), stimuli, cells))


def test_nwb_start_times(tmp_path):
    stimuli = {name: (PICOAMPERES[at], {"start": 1.0 + at}) for at, name in enumerate("cab")}
    assert_cell(load(nwb(tmp_path, {at: {"start": 1.0 + at} for at in range(3)}, stimuli)))
    path = nwb(tmp_path, {0: {"start": 0.003}}, {"s": (PICOAMPERES[0], {})})
    assert "covers -3 to 17 ms" in refusal(path)
    np.testing.assert_allclose(load(path, window=(0, 17))[0].inputs["I_ext"] * 1000, PICOAMPERES[0, 30:])


def test_nwb_1_from_the_allen_institute(tmp_path):
    with h5py.File(tmp_path / "a.nwb", "w") as file:
        file["nwb_version"], file["general/generated_by"] = (
            "NWB-1.0.5",
            ["pipeline", "IVSCC", "version", "1.0"],
        )
        for folder, kind, values, unit, conversion in (
            ("acquisition/timeseries", RESPONSE, MILLIVOLTS / 1e3, "Volts", 1e-3),
            ("stimulus/presentation", STIMULUS, PICOAMPERES / 1e12, "Amps", 1e-12),
        ):
            for sweep, number in enumerate((9, 10, 100)):
                group = file.create_group(f"{folder}/Sweep_{number}")
                group.attrs["ancestry"], group["aibs_stimulus_name"] = ["TimeSeries", kind], "Long Square"
                group.create_dataset("data", data=values[sweep]).attrs.update(
                    unit=unit, conversion=conversion
                )
                group.create_dataset("starting_time", data=0.0).attrs["rate"] = 1e4
    assert_cell(load(tmp_path / "a.nwb"))


@pytest.mark.parametrize("version", [2, 5])
@pytest.mark.parametrize(
    ("starts", "skipped", "first"),
    [((0.003, 0), 30, 3), ((7, 7), 0, 0), ((7, 0), 0, 7000), ((7.003, 7), 30, 7003)],
)
def test_igor_start_times(tmp_path, version, starts, skipped, first):
    waves = ("v", MILLIVOLTS[0, skipped:], "mV"), ("i", PICOAMPERES[0], "pA")
    for wave, start in zip(waves, starts, strict=True):
        (tmp_path / f"{wave[0]}.ibw").write_bytes(igor_wave(*wave, 1e-4, start=start, version=version))
    (recording,) = load(tmp_path, signals={"V": {"file": "v.ibw"}, "I_ext": {"file": "i.ibw"}})
    np.testing.assert_allclose(recording.time, first + TIME[: 200 - skipped])
    np.testing.assert_allclose(recording.inputs["I_ext"] * 1000, PICOAMPERES[0, skipped:])


def test_start_times_of_arrays(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.attrs["fs"] = 1e4
        file.create_dataset("V", data=MILLIVOLTS[0, 30:]).attrs.update(units="mV", t0=0.003)
        file.create_dataset("I", data=PICOAMPERES[0]).attrs.update(units="pA", t0=0.0)
    np.testing.assert_allclose(load(tmp_path / "a.h5")[0].inputs["I_ext"] * 1000, PICOAMPERES[0, 30:])


@pytest.mark.parametrize(
    "keys",
    [
        {"time": "t.txt"},
        {"file": "t.txt"},
        {"time": "t.npy", "time_unit": "ms"},
        {"V": "tv.txt"},
        {"V": "tv.txt", "time": "clock"},
    ],
)
def test_times_in_another_file(tmp_path, keys):
    table(tmp_path / "t.txt", "time (s)", TIME / 1000)
    np.save(tmp_path / "t.npy", TIME)
    table(tmp_path / "tv.txt", "clock (ms),V (mV)", TIME, MILLIVOLTS[0])
    table(tmp_path / "v.txt", "V (mV)", MILLIVOLTS[0])
    table(tmp_path / "i.txt", "I (pA)", PICOAMPERES[0])
    keys = dict(keys)
    signals = {"V": {"file": keys.pop("V", "v.txt")}, "I_ext": {"file": "i.txt"}}
    assert_cell(load(tmp_path, signals=signals, **keys), [0])
    table(tmp_path / "i.txt", "I (pA)", PICOAMPERES[0, 1:])
    assert "199 samples do not match the 200 times" in refusal(tmp_path, signals=signals, **keys)


@pytest.mark.parametrize(
    ("title", "runs_on"),
    [
        ("\nSweep_1_1_{}\nt (ms),I (pA),V (mV)", True),
        ("Sweep {}", False),
        ("# trial {}", True),
        ("\nStep of size {}", False),
        ("Step number {}\nt (ms),I (pA),V (mV)", False),
    ],
)
def test_blocks_of_sweeps(tmp_path, title, runs_on):
    lines = ["t (ms),I (pA),V (mV)"]
    for sweep in range(3):
        lines += [title.format(sweep + 1)] * (sweep > 0)
        columns = TIME + 1000 * sweep * runs_on, PICOAMPERES[sweep], MILLIVOLTS[sweep]
        lines += [",".join(map(str, row)) for row in zip(*columns, strict=True)]
    (tmp_path / "a.csv").write_text("\n".join(lines))
    np.testing.assert_array_equal([each.observations["V"] for each in load(tmp_path / "a.csv")], MILLIVOLTS)


@pytest.mark.parametrize("cells", [("a", "a", "b"), (1, 1, 2)])
def test_a_table_of_several_cells(tmp_path, cells):
    labels = np.repeat(cells, 200), np.repeat([1, 2, 1], 200)
    columns = np.tile(TIME, 3), PICOAMPERES.ravel(), MILLIVOLTS.ravel()
    path = table(tmp_path / "a.csv", "cell,sweep,t (ms),I (pA),V (mV)", *labels, *columns)
    assert "has sweep 0 to 1" in refusal(path)
    assert_cell(load(path, sweeps=(2,)), [2])


@pytest.mark.parametrize("suffix", ["csv", "npz"])
def test_of_repeated_times_the_later_holds_but_rounded_ones_are_refused(tmp_path, suffix):
    def saved(time, current, voltage):
        if suffix == "csv":
            return table(tmp_path / "a.csv", "t (ms),I (pA),V (mV)", time, current, voltage)
        np.savez(tmp_path / "a.npz", t_ms=time, I_pA=current, V_mV=voltage)
        return tmp_path / "a.npz"

    at = [50, 90, 150]
    columns = TIME, PICOAMPERES[0], MILLIVOLTS[0]
    earlier = TIME[at], 77, MILLIVOLTS[0, at]
    assert_cell(load(saved(*(np.insert(a, at, b) for a, b in zip(columns, earlier, strict=True)))), [0])
    assert "times must increase" in refusal(saved(np.round(TIME * 0.8, 1), *columns[1:]))


@pytest.mark.parametrize(("head", "words"), [("bad", "one sample shorter"), ("V (mV)\nbad", "passed over")])
def test_a_word_in_place_of_a_columns_first_sample(tmp_path, head, words):
    table(tmp_path / "i.txt", "I (pA)", PICOAMPERES[0])
    keys = {"interval": 0.1, "signals": {"V": {"file": "v.txt", "unit": "mV"}, "I_ext": {"file": "i.txt"}}}
    table(tmp_path / "v.txt", head, MILLIVOLTS[0, 1:])
    assert words in load(tmp_path, **keys)[0].warnings[0]
    table(tmp_path / "v.txt", "OVERFLOW", MILLIVOLTS[0, 1:])
    assert "line 1: 'OVERFLOW' is not a number" in refusal(tmp_path, **keys)
    table(tmp_path / "v.txt", "voltage", MILLIVOLTS[0])
    assert load(tmp_path, **keys)[0].warnings == ()
