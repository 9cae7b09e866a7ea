"""Run files: defaults, overrides, messages, encodings and limits."""

import re

import pytest
import tomli_w
from hypothesis import given
from hypothesis import strategies as st

from pmsossm.errors import InputError
from pmsossm.settings.load import load_settings, parse_settings, settings_from_dict, settings_to_toml
from pmsossm.settings.schema import FreeParameter, Pulses, Steps
from pmsossm.toml_file import MAX_BYTES
from tests.toml_fuzz import VALUES, damaged, seeded

TEXT = """\
model = "hh"  # conductances in \u00b5S
seed = 1

[[recordings]]
file = "cell [1] #2.csv"
window = [
    0,
    3200,
]

[[recordings]]
interval = 0.02
signals.V = { file = "v.dat", unit = "mV", offset = -14 }

[parameters]
G_Na = [0, 150]
G_K = "free"
G_L = { bounds = [0.1, 1], log = true }
sigma_y = 1.0

[smoother]
particles = 900

[simulate]
stimulus.a = { kind = "pulses", pulses = [[0, 10, 1.5]] }
stimulus.b = { kind = "steps", amplitude = [-5, 20] }
stimulus.c = 3
"""


def read(*overrides):
    return parse_settings(TEXT, "run.toml", overrides)


def test_reads_every_form():
    settings = read()
    assert settings.parameters == {
        "G_Na": FreeParameter(bounds=(0, 150)),
        "G_K": FreeParameter(),
        "G_L": FreeParameter(bounds=(0.1, 1), log=True),
        "sigma_y": 1,
    }
    assert settings.simulate.stimulus == {
        "a": Pulses(pulses=[(0, 10, 1.5)], baseline=0),
        "b": Steps(amplitude=(-5, 20), duration=(0, 20)),
        "c": 3,
    }
    assert settings.recordings[1].signals["V"].offset == -14


@pytest.mark.parametrize(
    ("smoother", "expected"),
    [
        ({}, ((0.1, 0.5), "guided", "exponential", 0.025, "reflect", "range", True)),
        ({"integrator": "euler"}, ((0.1, 0.5), "guided", "euler", 0.01, "reflect", "range", True)),
        (
            {"integrator": "euler", "dt": 0.025},
            ((0.1, 0.5), "guided", "euler", 0.025, "reflect", "range", True),
        ),
        ({"method": "paper"}, ((0, 10), "bootstrap", "euler", 0.01, "clip", "identity", False)),
        (
            {"method": "paper", "scale_bounds": [1, 1]},
            ((1, 1), "bootstrap", "euler", 0.01, "clip", "identity", False),
        ),
    ],
)
def test_defaults(smoother, expected):
    settings = settings_from_dict({"model": "hh", "smoother": smoother}, "table")
    keys = ("scale_bounds", "proposal", "integrator", "dt", "boundary", "initial_covariance")
    assert (*(getattr(settings.smoother, key) for key in keys), settings.refine.enabled) == expected
    assert parse_settings(settings_to_toml(settings), "resolved") == settings


def test_overrides():
    settings = read(
        "smoother.particles=5e3",
        "smoother.method = paper",
        "smoother.dt=.05",
        "refine.enabled=True",
        "recordings.0.window=[0,100]",
        "recordings[0].window[1]=50",
        "recordings[0].file=a=b #1.csv",
        "validation.0.file=2012-04-06",
        "parameters.G_Na=free",
        f"seed={2**63 - 1}",
    )
    assert (settings.smoother.particles, settings.smoother.dt, settings.smoother.boundary) == (
        5000,
        0.05,
        "clip",
    )
    assert (settings.recordings[0].window, settings.recordings[0].file) == ((0, 50), "a=b #1.csv")
    assert (settings.validation[0].file, settings.seed) == ("2012-04-06", 2**63 - 1)
    assert settings.refine.enabled
    assert settings.parameters["G_Na"] == FreeParameter()


@pytest.mark.parametrize(
    ("override", "message"),
    [
        ("smoother.particles", "write KEY=VALUE"),
        ("smoother.partcles=3", "with --set 'smoother.partcles=3': smoother.partcles: unknown key; did you"),
        ("particles=3", "belongs under [smoother]"),
        ("recordings.window=[0,1]", "as in recordings[0]"),
        ("recordings.5.file=a", "has no entry 5"),
        ("seed.a=1", "has no parts"),
        ("parameters.G_K=[0,1", "not valid TOML"),
        (f"seed={2**63}", "less than or equal to"),
        ("seed=true", "must be a whole number, not true"),
        ("smoother.lag=-1", "greater than or equal to 0"),
        ("smoother.dt=nan", "finite"),
        ("smoother.mean_rate=2", "less than or equal to 1"),
        ("smoother.scale_bounds=[-1,1]", "below 0"),
        ("smoother.proposal=guide", "'guided' or 'bootstrap'"),
        ("checkpoint.every=0", "greater than 0"),
        ("simulate.interval=2000", "longer than duration"),
        ("simulate.intervals.V=0.01", "below interval"),
        ("simulate.observed=[]", "at least one"),
        ("simulate.stimulus.a.kind=ramp", 'kind = "steps" or kind = "pulses"'),
        ("simulate.stimulus.a.pulses=[[5,1,1]]", "start before it ends"),
        ("simulate.stimulus.b.duration=[0,0]", "above 0"),
    ],
)
def test_bad_override(override, message):
    with pytest.raises(InputError, match=re.escape(message)):
        read(override)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("model =", "modle =", "line 1: modle: unknown key; did you mean 'model'?"),
        ('model = "hh"', "", "run.toml: the key 'model' is missing"),
        ('"hh"', "hh", 'line 1: not valid TOML: Invalid value; text needs "quotes"'),
        ('"hh"', "\u201chh\u201d", "straight quotes"),
        ('"v.dat"', '"C:\\data\\v.dat"', "'single quotes'"),
        ("unit =", "unti =", "line 13: recordings[1].signals.V.unti: unknown key; did you mean 'unit'?"),
        ("interval = 0.02", "interval = 0", "line 12: recordings[1].interval: must be greater than 0"),
        ("[0, 150]", "[150, 0]", "line 16: parameters.G_Na: [150, 0] is reversed"),
        ("seed = 1", 'seed = "1"', "not '1'; write it without quotes"),
        ("sigma_y = 1.0", 'sigma_y = "1.0"', "without quotes"),
        ('model = "hh"', '```toml\nmodel = "hh"', "delete this line"),
        ("seed = 1", "seed\xa0= 1", "no-break space"),
        ("[0, 150]", "[5, 5]", "write 5 alone"),
        ('"free"', '"fre"', 'line 17: parameters.G_K: must be a number, [low, high], "free"'),
        ("particles = 900", "particles = 1.5", "line 22: smoother.particles: must be a whole number"),
        ("particles = 900", "seed = 2", "belongs at the top"),
        ("[smoother]", "[smother]", "line 21: smother: unknown key; did you mean 'smoother'?"),
        ("[smoother]", "[validation]\nfile = 'a'\n[smoother]", "[[validation]], with double brackets"),
        ("seed = 1", "seed = 1\nseed = 2", "line 3: not valid TOML: this key is given twice"),
        ("seed = 1", "seed = " + "9" * 5000, "too many digits"),
        ("seed = 1", "seed = " + "[" * 5000, "line 2: brackets may nest at most 32 deep"),
        ("seed = 1", "a." * 50_000 + "a = 1", "line 2: a key may have at most 32 parts"),
        (TEXT, "[states.x]", "this is a model file"),
    ],
    ids=lambda value: value[:30],
)
def test_bad_file(old, new, message):
    with pytest.raises(InputError, match=re.escape(message)):
        parse_settings(TEXT.replace(old, new), "run.toml")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
@pytest.mark.parametrize("newline", ["\r\n", "\r"])
def test_as_other_editors_save_it(tmp_path, encoding, newline):
    (tmp_path / "run.toml").write_text(TEXT, encoding, newline=newline)
    assert load_settings(tmp_path / "run.toml") == read()


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (TEXT.replace("v.dat", "\xe9.dat").encode("cp1252"), "line 13: this is not UTF-8"),
        (b"\x89HDF\r\n\x1a\n\0\0", "binary file"),
        (b"#" * (MAX_BYTES + 1), "at most 4,000,000 bytes"),
    ],
    ids=["code page", "binary", "large"],
)
def test_unreadable_file(tmp_path, content, message):
    (tmp_path / "run.toml").write_bytes(content)
    with pytest.raises(InputError, match=message):
        load_settings(tmp_path / "run.toml")


def check(text, overrides=()):
    try:
        settings = parse_settings(text, "run.toml", overrides)
    except InputError as error:
        assert str(error).startswith(("run.toml", "--set"))
    else:
        assert parse_settings(settings_to_toml(settings), "resolved") == settings


@seeded
@given(damaged(TEXT))
def test_any_text_gives_settings_that_round_trip_or_an_input_error(text):
    check(text)


PARTS = [
    "recordings",
    "0",
    "2",
    "window",
    "smoother",
    "method",
    "refine",
    "parameters",
    "G_L",
    "simulate",
    "like",
]


@seeded
@given(st.lists(st.sampled_from(PARTS), min_size=1, max_size=3).map(".".join), VALUES, st.text(max_size=8))
def test_any_override(key, value, text):
    written = tomli_w.dumps({"v": value}).removeprefix("v = ")
    for override in (f"{key}={written}", f"{key}={text}", text):
        check(TEXT, [override])
