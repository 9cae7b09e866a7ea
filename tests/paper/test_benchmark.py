"""The run files hold the paper's settings, and the command that reruns them works."""

import sys

import pytest

from benchmarks.paper.__main__ import main
from benchmarks.paper.experiments import experiments
from benchmarks.paper.figures import FIGURES
from benchmarks.paper.table import MEASURES
from pmsossm.settings.load import load_settings
from tests.manual import page

EXPERIMENTS = experiments()
# Particles and the interval of s, from the paper's captions.
CAPTIONS = {
    "fig01/B-lag100": (700, 1, 1),
    "fig02/D": (900, 0, 10),
    "fig03-04/3Ai": (900, 0, 2),
    "fig03-04/3Bi": (90, 0.15, 2),
    "fig05/50mV": (1100, 0.15, 10),
    "fig06": (2800, 0.15, 10),
    "fig07-broad": (2800, 0, 10),
    "fig07-narrow/1mV": (2800, 0, 10),
    "fig08-09/soma": (2200, 0, 10),
    "fig10-11-broad": (8200, 0, 10),
    "fig11-narrow/50mV": (4100, 0, 10),
    "fig12/four": (3800, 0.2, 0.5),
    "fig12/one": (2300, 0.2, 0.5),
    "figS1": (800, 0, 2),
    "figS2": (1000, 0, 2),
    "figS7": (3800, 0.2, 0.5),
}


def settings(name):
    return load_settings(EXPERIMENTS[name].config, EXPERIMENTS[name].overrides)


@pytest.mark.parametrize("name", CAPTIONS)
def test_the_settings_of_the_captions(name):
    smoother = settings(name).smoother
    assert (smoother.particles, *smoother.scale_bounds, smoother.lag) == (*CAPTIONS[name], 100)


def test_every_experiment_uses_the_papers_method():
    for name in EXPERIMENTS:
        found = settings(name)
        smoother = found.smoother
        assert (smoother.proposal, smoother.integrator, smoother.dt) == ("bootstrap", "euler", 0.01)
        assert (smoother.boundary, smoother.initial_covariance) == ("clip", "identity")
        assert not found.refine.enabled


def test_every_run_file_is_measured_drawn_and_documented():
    stems = {each.config.stem for each in EXPERIMENTS.values()}
    assert stems == set(MEASURES)
    assert stems == {EXPERIMENTS[name].config.stem for _, names in FIGURES.values() for name in names}
    assert [stem for stem in stems if f"`{stem}" not in page("paper.md")] == []


def test_the_command_measures_and_keeps_finished_runs(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "argv", ["paper", "fig01/A-lag0", "--seeds", "1", "--out", str(tmp_path)])
    assert main() == 0
    outputs = sorted(tmp_path.glob("runs/*/*/seed1.h5"))
    written = [each.stat().st_mtime_ns for each in outputs]
    assert main() == 0
    assert outputs and [each.stat().st_mtime_ns for each in outputs] == written
    assert "| V: rms error |" in (tmp_path / "measures.md").read_text()
