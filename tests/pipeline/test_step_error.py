"""A step that changes the answer is told, with one that does not."""

import re

import numpy as np

from tests.fits import MODEL, RUN, command, unbroken, write_run

SAID = "The answer depends on the integration step"


def test_simulate_names_a_step_that_will_do(tmp_path):
    run = write_run(tmp_path, RUN, MODEL.replace("value = 5.0", "value = 0.27"))
    words = ["simulate", run, "-o", tmp_path / "data.csv", "--set", "simulate.integrator=euler"]
    coarse = command(*words, "--set", "simulate.dt=0.5")
    assert (coarse.status, SAID in coarse.err) == (0, True)
    advised = re.search(r"simulate\.dt = ([\d.e-]+\d)", coarse.err)[1]
    assert float(advised) < 0.27
    assert SAID not in command(*words, "--set", f"simulate.dt={advised}").err


def test_fit_and_predict_say_so_too(tmp_path):
    run, output = write_run(tmp_path, RUN, MODEL.replace("value = 5.0", "value = 0.27")), tmp_path / "fit.h5"
    changes = ("smoother.integrator=euler", "smoother.dt=0.5", "parameters.tau=0.27", "refine.enabled=false")
    assert SAID in command("fit", run, "-o", output, *np.char.add("--set=", changes)).err
    advised = re.search(r"--set (smoother\.dt=[\d.e-]+\d)", command("predict", output).err)[1]
    ended = command("predict", output, "--set", advised)
    assert (ended.status, SAID in ended.err) == (0, False)
    assert SAID not in command("predict", unbroken()).err
