"""The methods of a fit, in order. Each runs if it applies, given the settings and what has been found."""

from pmsossm.methods.clamp import ClampLeastSquares
from pmsossm.methods.kalman_smoothing import KalmanStateSmoother
from pmsossm.methods.maximum_likelihood import MaximumLikelihood
from pmsossm.methods.method import Method
from pmsossm.methods.particle_likelihood import ParticleLikelihood
from pmsossm.methods.prediction_error import PredictionError
from pmsossm.methods.rig import RigSelection
from pmsossm.methods.smoothing import SelfOrganizingSmoother
from pmsossm.methods.state_smoothing import StateSmoother

METHODS: list[type[Method]] = [
    SelfOrganizingSmoother,
    MaximumLikelihood,
    ClampLeastSquares,
    RigSelection,
    ParticleLikelihood,
    PredictionError,
    KalmanStateSmoother,
    StateSmoother,
]
