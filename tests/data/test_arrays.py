"""MATLAB, HDF5 and NumPy files, which arrange their arrays as each lab sees fit."""

import h5py
import numpy as np
import pytest
from scipy.io import savemat

from tests.data.helpers import MILLIVOLTS, PICOAMPERES, TIME, assert_cell, load, refusal
from tests.data.lab_files import write_mat73

V, I = MILLIVOLTS, PICOAMPERES  # noqa: E741
BY_POSITION = {"V": {"channel": 0, "unit": "mV"}, "I_ext": {"channel": 1, "unit": "pA"}}
BY_NAME = {"V": {"channel": "vm", "unit": "mV"}, "I_ext": {"channel": "stim", "unit": "pA"}}
ALL = (0, 1, 2)


def write_mat5(path, variables):
    def stored(value):
        if isinstance(value, dict):
            return {name: stored(each) for name, each in value.items()}
        if isinstance(value, tuple):
            return np.array([tuple(each.values()) for each in value], [(name, object) for name in value[0]])
        if isinstance(value, list):
            return np.fromiter(value, object)
        return value

    savemat(path, stored(variables), do_compression=True)
    return path


LAYOUTS = {
    "units in names": ({"t_ms": TIME, "V_mV": V[0], "I_pA": I[0]}, {}, [0]),
    "sweeps as rows": ({"time_s": TIME / 1000, "V_mV": V, "I_pA": I}, {}, ALL),
    "sweeps as columns": ({"fs": 1e4, "vm": V.T, "stim": I.T}, {"signals": BY_NAME}, ALL),
    "one stimulus for all": ({"dt_ms": 0.1, "vm": V[[1, 1]], "stim": I[1]}, {"signals": BY_NAME}, [1, 1]),
    "units beside": ({"rec": {"a": V / 1e3, "a_units": "V", "b": I, "b_units": "pA", "dt": 1e-4}}, {}, ALL),
    "a struct to a channel": (
        {
            "Ch1": {"values": V[2], "units": "mV", "interval": 1e-4},
            "Ch2": {"values": I[2], "units": "pA", "interval": 1e-4},
        },
        {},
        [2],
    ),
    "cells": ({"V_mV": list(V), "I_pA": list(I), "t_ms": [TIME] * 3}, {}, ALL),
    "an array of structs": (
        {"data": tuple({"V_mV": V[k], "I_pA": I[k], "t_ms": TIME} for k in ALL)},
        {},
        ALL,
    ),
    "an array of channels": (
        {"fs": 1e4, "signals": ({"data": V, "units": "mV"}, {"data": I, "units": "pA"})},
        {},
        ALL,
    ),
    "channel x sweep x sample": (
        {"analogSignals": np.stack([V, I]), "times": TIME / 1000},
        {"signals": BY_POSITION, "axes": ("channel", "sweep", "sample")},
        ALL,
    ),
    "sample x channel x sweep": (
        {"d": np.stack([V, I]).transpose(2, 0, 1)},
        {"signals": BY_POSITION, "axes": ("sample", "channel", "sweep"), "interval": 0.1},
        ALL,
    ),
    "one sweep needs no axes": (
        {"analogSignals": np.stack([V[:1], I[:1]]), "times": TIME},
        {"signals": BY_POSITION, "interval": 0.1},
        [0],
    ),
    "times by name": ({"x": TIME, "V_mV": V, "I_pA": I}, {"time": "x", "time_unit": "ms"}, ALL),
}


@pytest.mark.parametrize("write", [write_mat5, write_mat73])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_matlab(tmp_path, write, layout):
    variables, keys, sweeps = LAYOUTS[layout]
    assert_cell(load(write(tmp_path / "a.mat", variables), **keys), sweeps)


def test_matlab_4(tmp_path):
    savemat(tmp_path / "a.mat", LAYOUTS["sweeps as rows"][0], format="4")
    assert_cell(load(tmp_path / "a.mat"))


@pytest.mark.parametrize(
    ("variables", "words"),
    [
        ({"d": np.stack([V, I]), "fs": 1e4}, '`axes = ["channel", "sweep", "sample"]`'),
        ({"d": np.stack([V[0], I[0]])}, "`interval`"),
        ({"d": np.stack([V[0], I[0]]), "fs": 10}, "`interval`"),
        ({"d": np.stack([V[0], I[0]]), "dt": 0.1}, "`time_unit"),
        ({"d": np.stack([V[0], I[0]]), "t_ms": TIME[:-1]}, "199 times"),
        ({"d": "words"}, "no array of numbers"),
    ],
)
def test_what_an_array_does_not_say_is_asked_for(tmp_path, variables, words):
    assert words in refusal(write_mat5(tmp_path / "a.mat", variables), signals=BY_POSITION)


def test_hdf5_groups_are_sweeps_in_the_order_of_their_numbers(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.attrs["sampling_rate"] = 10_000
        for sweep, number in enumerate((2, 10, 11)):
            group = file.create_group(f"cell1/sweep_{number}")
            counts = np.round(V[sweep] * 100).astype(np.int16)
            group.create_dataset("ch0", data=counts).attrs.update(units=np.bytes_("mV"), scale_factor=0.01)
            group.create_dataset("ch1", data=I[sweep]).attrs["Unit"] = "pA"
    assert_cell(load(tmp_path / "a.h5"))
    with h5py.File(tmp_path / "a.h5", "a") as file:
        del file["cell1/sweep_10/ch1"]
    assert "sweep 1: this sweep lacks the stimulus" in refusal(tmp_path / "a.h5")
    assert_cell(load(tmp_path / "a.h5", sweeps=(0, 2)), [0, 2])


def test_hdf5_times_with_units_and_padding(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        for name, unit, values in (
            ("x", "s", np.tile(TIME / 1000, (3, 1))),
            ("a", "V", V / 1e3),
            ("b", "A", I / 1e12),
        ):
            file.create_dataset(name, data=np.pad(values, ((0, 0), (0, 30)))).attrs["units"] = unit
    assert_cell(load(tmp_path / "a.h5"))


def test_numpy(tmp_path):
    np.savez_compressed(tmp_path / "a.npz", time_ms=TIME, voltage_mV=V, current_pA=I)
    assert_cell(load(tmp_path / "a.npz"))
    np.save(tmp_path / "a.npy", np.rec.fromarrays([TIME, V[1], I[1]], names=["t (ms)", "V (mV)", "I (pA)"]))
    assert_cell(load(tmp_path / "a.npy"), [1])
    np.save(tmp_path / "a.npy", np.column_stack([TIME, I[1], V[1]]))
    signals = {"V": {"channel": 2, "unit": "mV"}, "I_ext": {"channel": 1, "unit": "pA"}}
    assert_cell(load(tmp_path / "a.npy", signals=signals, time_unit="ms"), [1])
    assert_cell(load(tmp_path / "a.npy", signals=signals, interval=0.1), [1])


def test_numpy_with_a_file_to_a_signal(tmp_path):
    keys = {
        "interval": 0.1,
        "signals": {"V": {"file": "v.npy", "unit": "mV"}, "I_ext": {"file": "i.npy", "unit": "pA"}},
    }
    np.save(tmp_path / "v.npy", V[0])
    np.save(tmp_path / "i.npy", I[0])
    assert_cell(load(tmp_path, **keys), [0])
    np.save(tmp_path / "v.npy", V)
    np.save(tmp_path / "i.npy", I)
    assert "`axes" in refusal(tmp_path, **keys)
    assert_cell(load(tmp_path, axes=("sweep", "sample"), **keys))


def test_pickles_are_not_loaded(tmp_path):
    np.save(tmp_path / "a.npy", np.array({"V": V}))
    assert "pickled" in refusal(tmp_path / "a.npy")
    np.savez(tmp_path / "a.npz", t_ms=TIME, V_mV=V, I_pA=I, notes=np.array({"cell": 3}))
    recordings = load(tmp_path / "a.npz")
    assert_cell(recordings)
    assert "notes: pickled" in recordings[0].warnings[0]
