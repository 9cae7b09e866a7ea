import numpy as np
import pytest
from scipy import stats

from pmsossm.errors import InputError
from pmsossm.pipeline.run import read_run
from pmsossm.settings.load import parse_settings, settings_to_toml

NORMAL = {"kind": "normal", "mean": 30, "sd": 4}
LOG_NORMAL = {"kind": "log-normal", "median": 100, "log_sd": 0.2}


def test_densities_and_the_way_through_a_run_file():
    run = read_run({"model": "hh", "parameters": {"G_Na": {"prior": LOG_NORMAL}, "G_K": {"prior": NORMAL}}})
    values = np.array([[100.0, 30], [130, 21]])
    exact = stats.norm.logpdf(np.log(values[:, 0]), np.log(100), 0.2) + stats.norm.logpdf(values[:, 1], 30, 4)
    assert run.space.log_prior(values) == pytest.approx(exact - exact[0])
    change = run.space.prior_errors(values + 1e-6) - run.space.prior_errors(values)
    assert run.space.prior_slopes(values) == pytest.approx(change / 1e-6, rel=1e-4)
    assert parse_settings(settings_to_toml(run.settings), "again") == run.settings


@pytest.mark.parametrize(
    ("name", "prior", "refine", "cause"),
    [
        ("E_K", LOG_NORMAL, True, "needs bounds from 0 up"),
        ("E_K", NORMAL, True, "outside the bounds"),
        ("G_K", NORMAL | {"sd": 1e-9}, True, "as good as one value"),
        ("G_K", NORMAL | {"sd": 0}, True, "parameters.G_K.prior.sd"),
        ("G_K", "normal", True, "must be a table such as"),
        ("G_K", NORMAL, False, "only refinement uses a prior"),
    ],
)
def test_refusals(name, prior, refine, cause):
    with pytest.raises(InputError, match=cause):
        read_run({"model": "hh", "parameters": {name: {"prior": prior}}, "refine": {"enabled": refine}})
