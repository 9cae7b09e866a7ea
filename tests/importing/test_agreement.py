"""Imported models beside their authors' times, and what other simulators made of the same files."""

import numpy as np
import pytest

from tests.importing.cases import CASES, references

EXTRAS = {"neuron": "neuron", "myokit": "myokit"}
# benchmarks/imports.py has these too. One is slow to compile, and the other is known to differ.
LEFT_OUT = ("allen_soma", "pinsky_rinzel_published")


@pytest.mark.parametrize("name", [name for name in CASES if name not in LEFT_OUT])
def test_agreement(name, tmp_path):
    if (case := CASES[name]).source is None:
        pytest.skip("the published models are absent")
    pytest.importorskip(EXTRAS.get(case.simulator, "math"))
    ours = case.imported(tmp_path)
    assert len(ours) >= 2 and np.ptp(ours) > 0
    if case.published:
        assert case.difference(ours, case.published) < 0.005
    if case.simulator:
        # jNeuroML's Euler steps have an error of their own.
        assert case.difference(ours, references()[name]) < (0.005 if case.simulator == "jneuroml" else 0.0005)
