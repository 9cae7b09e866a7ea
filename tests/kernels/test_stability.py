"""The default integrator stays finite, and physical, anywhere within the built-in models' bounds."""

import numpy as np
import pytest

from pmsossm.model.load import builtin_names
from pmsossm.parallel.ranks import Ranks
from pmsossm.smoother.smoother import Smoother
from tests.smoother.passes import model_of, population, problem_of, recording_of, take

PARTICLES = 1024
PLACES = {
    "inside": {"scale_bounds": (0, 0)},
    # Each sample throws every parameter to one of its two bounds.
    "corners": {"scale_bounds": (1e5, 1e5), "boundary": "clip", "covariance_rate": 0},
}
NEURONS = [name for name in builtin_names() if "I" not in model_of(name).observations]


def histories(name, place, precision, driven):
    """Each state over time and particles. No data weigh the particles, so none is resampled away."""
    model, time = model_of(name), np.arange(0, 42, 2.0)
    parameters = {each: "free" for each, parameter in model.parameters.items() if parameter.bounds}
    if not driven:
        parameters |= {each: 0 for each in parameters if each.startswith(("sigma_V", "gamma_"))}
    inputs = {each: driven * np.where(time < 20, *given.range) for each, given in model.inputs.items()}
    settings = {"particles": PARTICLES, "lag": 0, "mean_rate": 0, "resample_below": 0, "precision": precision}
    data = [recording_of(name, time, **inputs)]
    smoother = Smoother(problem_of(name, data, parameters, **settings, **PLACES[place]), Ranks())
    states = []
    while not smoother.done:
        assert take(smoother, smoother.step + 1)[1] is None
        particles, log_weights = population(smoother)
        assert np.isfinite(log_weights).all()
        states.append(particles[:, -len(model.states) :])
    return dict(zip(model.states, np.transpose(states, (2, 0, 1)), strict=True))


@pytest.mark.parametrize("place", PLACES)
# Single precision overflows first, and each further kernel takes seconds to compile.
@pytest.mark.parametrize(("name", "precision"), [("hh", "double"), *((n, "single") for n in NEURONS)])
class TestWithinTheBounds:
    def test_no_particle_dies(self, name, place, precision):
        for values in histories(name, place, precision, driven=True).values():
            assert np.isfinite(values).all()

    def test_voltage_stays_between_the_reversal_potentials(self, name, place, precision):
        """Limits alone would keep an unstable step finite, but not here."""
        model = model_of(name)
        reversals = [each.bounds for each in model.parameters.values() if each.name.startswith("E_")]
        states = histories(name, place, precision, driven=False)
        for voltage in model.observations:
            assert np.min(reversals) - 1 < states[voltage].min()
            assert states[voltage].max() < np.max(reversals) + 1
