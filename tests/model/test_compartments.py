"""Models of many compartments, against cells written by hand and the cable equation's solution."""

import importlib.util
import math
import re

import numpy as np
import pytest

from pmsossm.errors import InputError
from pmsossm.model import graph
from pmsossm.model.load import load_model, parse_model
from pmsossm.pipeline.run import read_run
from pmsossm.pipeline.simulation import true_parameters
from tests.manual import ROOT, blocks, page

AXON = blocks(page("models.md"), "toml")[2]
PASSIVE = """
[parameters]
R_a = 150
[inputs]
I = { value = 0 }
[states."V[all]"]
drift = "1e5 * (I * (index == 0) + axial_current(V, R_a)) / area - 0.1 * V"
initial = 0
[observations]
"V[all]" = { mean = "V", sd = 1 }
"""
REGIONS = """\
[compartments]
count = 5
regions = { soma = 0, near = "1:3", far = [3, -1] }
[parameters]
"g[soma, near]" = { value = [1, 2], shared = true, bounds = [0, 9] }
"g[far]" = { value = [3, 4], bounds = [0, 9] }
[expressions]
"extra[far]" = "10 * index"
mean = "sum(x, all) / 5"
[states."x[all]"]
drift = "g * x + optional(extra) + sum(x, children)"
initial = "first(x, 7)"
[observations]
"x[::2]" = { mean = "x", sd = 1 }
y = { mean = "mean + x[soma]", sd = 1 }
"""
SWC = """\
# a soma, and a dendrite that forks
1 1 0 0 0 10 -1
2 3 10 0 0 2 1
3 3 110 0 0 1 2
4 4 110 30 0 1 3
5 4 110 -40 0 1 3
"""


def drifts(model, point):
    return np.array([graph.evaluate(state.drift, point) for state in model.states.values()])


def steady_voltages(model):
    """For 1 nA into the root of a passive cell."""
    rest = dict.fromkeys(model.states, 0.0) | {"R_a": 150, "I": 0}
    matrix = np.array([drifts(model, rest | {name: 1}) for name in model.states]).T
    return np.linalg.solve(matrix, -drifts(model, rest | {"I": 1}))


def test_the_short_axon_is_the_one_written_by_hand():
    script = ROOT.parent / "shared/rigs/axon.py"
    if not script.exists():
        pytest.skip("the shared rigs are absent")
    spec = importlib.util.spec_from_file_location("axon", script)
    spec.loader.exec_module(axon := importlib.util.module_from_spec(spec))
    parents = [0, *map(int, re.search(r"parents = \[-1, (.*)\]", AXON)[1].split(","))]
    free = [f"{kind}_{c}" for kind in axon.BOUNDS for c in range(kind == "G_axial", 25)]
    long, short = parse_model(axon.model_text(parents, range(0, 25, 4), free), "a"), parse_model(AXON, "b")
    assert len(AXON.splitlines()) <= 40
    for kind in ("parameters", "states", "observations"):
        assert list(getattr(short, kind)) == list(getattr(long, kind))
    assert [each.bounds for each in short.parameters.values()] == [p.bounds for p in long.parameters.values()]
    # Equal expressions are one node, so the two simulations do the same arithmetic.
    for name, state in long.states.items():
        other = short.states[name]
        assert (other.noise, other.initial, other.limits) == (state.noise, state.initial, state.limits)
        assert other.drift is state.drift


def test_a_cable_follows_the_cable_equation():
    model = parse_model(f"[compartments]\ncount = 100\nlength = 10\ndiameter = 2\n{PASSIVE}", "m")
    space = math.sqrt(1e4 * 2e-4 / (4 * 150)) * 1e4  # um
    resistance = 4 * 150 * space * 1e-4 / (math.pi * 2e-4**2) / 1e6
    exact = resistance * np.cosh((1000 - np.arange(5, 1000, 10)) / space) / math.sinh(1000 / space)
    np.testing.assert_allclose(steady_voltages(model), exact, rtol=3e-4)


def test_branches_by_ralls_rule_are_one_cylinder():
    thin = 2 / 2 ** (2 / 3)
    short = 100 * math.sqrt(thin / 2)
    tree = f"parents = [-1, 0, 0]\nlength = [100, {short}, {short}]\ndiameter = [2, {thin}, {thin}]"
    cable = "count = 2\nlength = 100\ndiameter = 2"
    forked, straight = (
        steady_voltages(parse_model(f"[compartments]\n{x}\n{PASSIVE}", "m")) for x in (tree, cable)
    )
    np.testing.assert_allclose(forked, straight[[0, 1, 1]], rtol=1e-12)


def test_an_swc_file_gives_the_geometry_and_travels_with_the_text(tmp_path):
    (tmp_path / "cell.swc").write_text(SWC.replace("\n", "\r\n"))
    sizes = 'A = "sum(area, all)"\nB = "sum(length, apical)"\nC = "distance[-1]"'
    (tmp_path / "m.toml").write_text(f'[compartments]\nswc = "cell.swc"\n[expressions]\n{sizes}\n{PASSIVE}')
    text = load_model("m.toml", tmp_path).text
    (tmp_path / "cell.swc").unlink()
    model = parse_model(text, "stored")
    assert len(model.states) == 5
    area = math.pi * (400 + 3 * math.hypot(100, 1) + 2 * 70)
    assert [model.expressions[name].value for name in "ABC"] == pytest.approx([area, 70, 10 + 100 + 20])
    # From the soma's centre through a cone of 25 um, from a diameter of 4 um to 3.5.
    conductance = math.pi * 4 * 3.5 / (4 * 25 * 150) * 100
    point = dict.fromkeys(model.states, 0.0) | {"R_a": 150, "I": 0, "V_1": 1}
    assert drifts(model, point)[0] == pytest.approx(1e5 * conductance / (400 * math.pi))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("2 3 10 0 0 2 1", "2 3 10 0 0 0 1", "line 3: the radius"),
        ("2 3 10 0 0 2 1", "2 3 10 0 2 1", "line 3: a row is seven"),
        ("2 3 10 0 0 2 1", "2 3 10 0 0 2 3", "line 3: this point is not joined"),
        ("2 3 10 0 0 2 1", "2 3 10 0 0 2 9", "line 3: the parent 9"),
        ("5 4", "4 4", "line 6: the id 4 is also on line 5"),
        ("110 30", "110 3e9", "raise max_length"),
    ],
)
def test_a_bad_swc_file(tmp_path, old, new, message):
    (tmp_path / "cell.swc").write_text(SWC.replace(old, new))
    (tmp_path / "m.toml").write_text(f'[compartments]\nswc = "cell.swc"\n{PASSIVE}')
    with pytest.raises(InputError, match=f"cell.swc.*{message}"):
        load_model("m.toml", tmp_path)


def test_regions_share_and_pieces_join():
    model = parse_model(REGIONS, "m")
    values = {name: each.value for name, each in model.parameters.items()}
    assert values == {"g_soma": 1, "g_near": 2, "g_3": 3, "g_4": 4}
    point = values | {f"x_{k}": 1 + k for k in range(5)}
    assert list(drifts(model, point)) == [1 + 2, 4 + 3, 6 + 4, 12 + 30 + 5, 20 + 40]
    assert list(model.observations) == ["x_0", "x_2", "x_4", "y"]
    assert graph.evaluate(model.observations["y"].mean, point) == 4
    assert [graph.symbols(model.states[name].initial[0]) for name in ("x_1", "x_2")] == [
        set(),
        {"first(x_2)"},
    ]


def test_a_run_file_names_a_whole_family(tmp_path):
    (tmp_path / "m.toml").write_text(REGIONS)
    simulate = {"parameters": {"g": 8, "g_4": 6}, "observed": ["x"]}
    run = read_run(
        {"model": tmp_path / "m.toml", "parameters": {"g_3": 5, "g": "free"}, "simulate": simulate}
    )
    assert (run.space.free, run.space.fixed) == (("g_soma", "g_near", "g_4"), {"g_3": 5})
    assert list(true_parameters(run).values()) == [8, 8, 8, 6]
    assert run.settings.simulate.observed == ("x_0", "x_2", "x_4")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (
            "optional(extra)",
            "extra",
            "line 11: states.'x[all]'.drift: in compartment 0, compartment 0 has no",
        ),
        ("g * x", "g * xx", "line 11: states.'x[all]'.drift: in compartment 0, unknown name 'xx'"),
        ("g * x", "x[parent]", "names 0 compartments"),
        ("g * x", "area", "needs 'length' and 'diameter'"),
        ("x[soma]", "x", "line 15: observations.y.mean: 'x' is a family"),
        ("x[soma]", "x[5]", "5 is beyond the 5 compartments"),
        (
            '"g[far]"',
            '"g[faar]"',
            "line 6: parameters.'g[faar]': there is no region 'faar'; did you mean 'far'",
        ),
        ('"g[far]"', '"g[2:4]"', "'g' is defined twice in compartment 2"),
        ("[3, 4]", "[3, 4, 5]", "3 values for 2 compartments"),
        ('mean = "sum', 'x_1 = 3\nmean = "sum', "'x_1' is already defined"),
        ('mean = "sum', 'x = 3\nmean = "sum', "'x' is also the name of a family"),
        ("count = 5", "parents = [-1, 2, 0, 0, 0]", "line 2: compartments.parents: the parent of 1"),
        ("count = 5", "count = 5\nlength = 3", "both 'length' and 'diameter'"),
        ("sum(x, all)", "sum(" * 9 + "x" + ", all)" * 9, "400,000 operations"),
    ],
)
def test_messages_name_the_place_as_written(old, new, message):
    with pytest.raises(InputError, match=re.escape(message)):
        parse_model(REGIONS.replace(old, new), "m")


SCHEME = """
[states]
a = { drift = "-(2 + v) * a + 3 * b + 5 * c", initial = "stationary()" }
b = { drift = "2 * a - 10 * b + c", initial = "stationary()" }
c = { drift = "v * a + 7 * b - 6 * c", initial = "stationary()" }
v = { drift = 0, initial = 4 }
[observations]
y = { mean = "a", sd = 1 }
"""


def test_a_scheme_starts_at_its_equilibrium():
    model, point = parse_model(SCHEME, "m"), {}
    for name in model.initial_order:
        point[name] = graph.evaluate(model.states[name].initial[0], point)
    assert point["a"] + point["b"] + point["c"] == pytest.approx(1)
    np.testing.assert_allclose(drifts(model, point), 0, atol=1e-14)


@pytest.mark.parametrize("wrong", ["2 * a * a - 10 * b + c", "2 * a - 11 * b + c"])
def test_only_a_scheme_has_one(wrong):
    with pytest.raises(InputError, match=r"line 3.*linear in a, b, c and keep their sum"):
        parse_model(SCHEME.replace("2 * a - 10 * b + c", wrong), "m")
