"""Voltage clamp, against currents that are worked out here without the package."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import pmsossm
from pmsossm.data.recording import Recording
from pmsossm.filters.thinning import thinned
from pmsossm.neuro.clamp_steps import peak_and_end, step_families
from pmsossm.pipeline.run import read_run
from tests.fits import command

TRUE = {
    "p1": 2e-3,
    "p2": 0.06,
    "p3": 4e-4,
    "p4": 0.05,
    "p5": 0.09,
    "p6": 0.009,
    "p7": 0.005,
    "p8": 0.03,
    "G": 0.15,
}
TIME = np.arange(0, 900, 0.5)
LEVELS = (-40, -20, 0, 20, 40)


def protocol(level):
    return np.select([TIME < 50, TIME < 450, TIME < 750], [-80.0, level, -80.0 - level], -80.0)


def rates(v, p):
    return [p[f"p{2 * k + 1}"] * np.exp((-1) ** k * p[f"p{2 * k + 2}"] * v) for k in range(4)]


def exact_current(command, p):
    k1, k2, k3, k4 = rates(command, p)
    steady, decay = (
        np.array([k1 / (k1 + k2), k4 / (k3 + k4)]).T,
        np.exp(-0.5 * np.array([k1 + k2, k3 + k4])).T,
    )
    gates = [steady[0]]
    for level, factor in zip(steady[:-1], decay[:-1], strict=True):
        gates.append(level + (gates[-1] - level) * factor)
    return p["G"] * np.prod(gates, axis=1) * (command + 88.4)


def write_sweeps(path, seed, leak=0.0, **changes):
    rng, rows = np.random.default_rng(seed), []
    for sweep, voltage in enumerate(map(protocol, LEVELS)):
        current = exact_current(voltage, TRUE | changes) + leak * voltage + rng.normal(0, 0.01, TIME.size)
        current += 0.1 * np.diff(voltage, prepend=-80)  # a capacitive transient, to be blanked
        rows.append(np.column_stack([0 * TIME + sweep, TIME, voltage, 1000 * current]))
    np.savetxt(path, np.vstack(rows), delimiter=",", header="sweep,time (ms),V (mV),I (pA)", comments="")


RUN = """
model = "herg"
seed = 1
recordings = [
    { file = "control.csv", blank_after_steps = 1 },
    { file = "drug.csv", blank_after_steps = 1, group = "drug", own = ["G"], sweeps = [1, 4] },
]
validation = [{ file = "drug.csv", blank_after_steps = 1, group = "drug", sweeps = [0, 2, 3] }]
parameters.G_leak = "free"
smoother.particles = 64
"""


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("clamp")
    write_sweeps(folder / "control.csv", 1, leak=0.002)
    write_sweeps(folder / "drug.csv", 2, leak=0.002, G=0.05)
    (folder / "run.toml").write_text(RUN)
    with pytest.MonkeyPatch.context() as patch:
        from pmsossm.methods.clamp import ClampLeastSquares
        from pmsossm.parallel.stopping import STOP

        plain = ClampLeastSquares.run
        patch.setattr(ClampLeastSquares, "run", lambda self, _: plain(self, lambda: STOP))
        assert command("fit", folder / "run.toml", "-o", folder / "fit.h5").status == 75
    assert (
        "resuming the stage: refining"
        in command("fit", folder / "run.toml", "-o", folder / "fit.h5", "--resume").err
    )
    return folder


def test_a_drug_that_blocks_two_thirds_beside_shared_kinetics_and_a_leak(folder):
    summary = pmsossm.load_result(folder / "fit.h5").summary()
    truth = {name: value for name, value in TRUE.items() if name != "G"}
    truth |= {"G_shared": 0.15, "G_drug": 0.05, "G_leak": 0.002, "sigma_I": 0.01}
    assert summary["parameters"].keys() == truth.keys()
    for name, each in summary["parameters"].items():
        low, high = each["interval"]
        assert abs(each["estimate"] - truth[name]) < high - low < 0.1 * truth[name], name
    assert summary["warnings"] == []


def test_validation_and_predictions_take_their_groups_parameters(folder):
    result, flags = pmsossm.load_result(folder / "fit.h5"), ["blank_after_steps=1"]
    score = result.scores["validation"]["recordings"][0]["signals"]["I"]
    recorded = result.validation_recordings[0].observations["I"]
    assert score["rmse"] == pytest.approx(0.01, rel=0.06)
    assert score["rmse_over_range"] == pytest.approx(
        score["rmse"] / (np.nanmax(recorded) - np.nanmin(recorded))
    )

    def error(file, *more):
        return pmsossm.predict(result, folder / file, overrides=[*flags, *more]).scores["mean"]["I"]["rmse"]

    assert max(error("drug.csv", "group=drug"), error("control.csv")) < 0.011 < 0.2 * error("drug.csv")
    with pytest.raises(pmsossm.InputError, match="set `group` to one of shared, drug"):
        error("drug.csv", "group=drugs")
    voltage = protocol(30)
    (run,) = pmsossm.predict(result, {"time": TIME, "V": voltage, "group": "drug"}).recordings
    expected = exact_current(voltage, TRUE | {"G": 0.05}) + 0.002 * voltage
    np.testing.assert_allclose(run.observations["I"], expected, atol=0.01)


def test_the_report_has_i_v_curves_and_gates_for_each_group(folder):
    assert command("report", folder / "fit.h5", "-o", folder / "report.html").status == 0
    page = (folder / "report.html").read_text()
    assert "I-V curves in the group drug" in page
    assert "Gating curves of drug" in page


@pytest.mark.parametrize("uncompensated", [0, 1])
def test_series_resistance_against_an_ode_solver(uncompensated):
    terms = {"R_series": 8, "C_cell": 30, "G_leak": 0.003, "E_leak": -10, "uncompensated": uncompensated}
    plan = {"duration": 240, "dt": 0.005, "noise": False, "parameters": TRUE | {"sigma_I": 1}}
    plan["stimulus"] = {
        "V": {"kind": "pulses", "baseline": -88.4, "pulses": [[5, 150, 128.4], [150, 999, -30]]}
    }
    (found,) = pmsossm.simulate({"model": "herg", "parameters": terms, "simulate": plan}).recordings

    def ionic(v, a, r):
        return TRUE["G"] * a * r * (v + 88.4) + 0.003 * (v + 10)

    def slopes(_, x, level):
        (v, a, r), (k1, k2, k3, k4) = x, rates(x[0], TRUE)
        return [((level - v) / 8 - ionic(v, a, r)) / 0.03, k1 - (k1 + k2) * a, k4 - (k3 + k4) * r]

    k1, k2, k3, k4 = rates(-88.4, TRUE)
    x, expected = [-88.4, k1 / (k1 + k2), k4 / (k3 + k4)], []
    for start, end, level in ((0, 5, -88.4), (5, 150, 40), (150, 240, -118.4)):
        times = np.linspace(start, end, 10 * (end - start) + 1)
        path = solve_ivp(slopes, (start, end), x, "LSODA", times, args=(level,), rtol=1e-9, atol=1e-12).y
        x = path[:, -1]
        expected += list(((level - path[0]) / 8 if uncompensated else ionic(*path))[:-1])
    np.testing.assert_allclose(found.observations["I"], expected, atol=2e-3)


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"recordings": [{"file": "a", "own": ["GG"]}]}, r"recordings\[0\].own: there is no parameter 'GG'"),
        ({"recordings": [{"file": "a", "group": "a b"}]}, "letters, digits"),
        ({"validation": [{"file": "a", "own": ["G"]}]}, "nothing is fitted to validation data"),
        ({"model": "hh", "parameters": {"R_series": 5}}, "has no parameter 'R_series'"),
    ],
)
def test_refusals(tables, message):
    with pytest.raises(pmsossm.InputError, match=message):
        read_run({"model": "herg"} | tables)


def test_each_table_can_have_its_own_and_a_copys_entry_wins():
    tables = [{"file": "a", "own": ["G_Na", "E_L"]}, {"file": "b", "own": ["G_Na"]}]
    space = read_run(
        {"model": "hh", "recordings": tables, "parameters": {"G_Na_1": 100, "E_L": [-70, -40]}}
    ).space
    assert (space.free, space.fixed["G_Na_1"]) == (("G_Na_0", "E_L_0", "E_L_shared"), 100)
    assert space.lower.tolist() == [0, -70, -70]


def test_a_family_of_steps_includes_the_sweep_that_stays_at_rest():
    commands = [(TIME, np.where((TIME >= 50) & (TIME < 450), level, -80.0)) for level in (0, -80, -100, -40)]
    (family,) = step_families(commands)
    assert (family.start, family.end, family.sweeps, family.levels) == (
        50,
        450,
        [2, 1, 3, 0],
        [-100, -80, -40, 0],
    )
    assert peak_and_end(TIME, np.where(TIME < 100, -3.0, 1.0), family) == pytest.approx((-3, 1))


def test_thinning_keeps_each_step_and_the_samples_after_it():
    few = thinned(Recording(TIME, {"V": protocol(20)}, {"I": TIME}), 97)
    assert len(few.time) < 0.08 * len(TIME)
    assert {50, 50.5, 51, 450, 450.5} <= set(few.time)
    np.testing.assert_array_equal(few.inputs["V"], protocol(20)[np.searchsorted(TIME, few.time)])


def test_init_chooses_a_channel_model_for_a_clamp_recording(folder):
    ended = command("init", "cell", "--recording", folder / "control.csv", "-o", folder / "cell.toml")
    assert (ended.err, read_run(folder / "cell.toml").model.name) == ("", "channel")


def test_an_export_has_the_channel_of_the_first_group_without_the_leak(folder):
    assert command("export", folder / "fit.h5", "--to", "myokit", "-o", folder / "out").status == 0
    (table,) = (folder / "out").glob("*_predicted.csv")
    found = np.loadtxt(table, delimiter=",", skiprows=1)[:, -1]
    np.testing.assert_allclose(found, exact_current(protocol(LEVELS[0]), TRUE), atol=0.005)
