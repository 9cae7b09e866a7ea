"""The tuning constants of maximum likelihood, each with its reason; neuro/ has those of a fit to predict.

Lengths are in the unit cube of the parameters' bounds, and gains in log-likelihood.
"""

# The data
PIECE, RUN_IN = 100_000, 10_000  # samples: a long recording is filtered in pieces, so that ranks can share it
SHORTEST_RUN_IN, RUN_INS, MOST_STRETCHES = 128, 10, 32  # a stretch is so many run-ins, which are lost work
FORGOTTEN = 1e-4  # the sum of squares by which stretches may change the standardised forecasts
SETTLING_SAMPLES, SETTLING_SHARE = 200, 0.05  # not counted: a Gaussian is a poor picture of a uniform start
FIRST_LEVEL, GROWTH = 4000, 8  # many starts are cheap on a few samples, and few go on to more
FEWEST_SAMPLES = 500  # however many signals there are, it takes time to see a few spikes
SHORTEST = 2000  # samples in a piece chosen for a level, so that its settling stays a small part

# The Gaussian filter, whose linearisation fails on a fast upstroke
OUTLIER = 4.0  # standard deviations, past which an error costs only its logarithm
VARIANCE_JUMP, RECOVERY = 1.5, 5  # a sample whose variance grows so much is censored, and so are the next few
PRONE_SHARE, SWELL = 0.002, 1.15  # where more than this share jumps, a smaller growth misleads too
LONGER_INTERVAL = 1.2  # after an interval this much longer than the last, the variance grows in any model
MOST_CENSORED = 0.5  # beyond this share, jumps are the model's normal behaviour
NUDGES = {"double": 1e-7, "single": 3e-4}  # for finite differences: about the root of the rounding error
ROUNDING = 1e-3  # of an error's standard deviation: the search runs in single precision if it is that exact

# Large models. Reaches are in links between states, and are tried in turn while they save enough of the work.
BAND_REACHES, COLOUR_REACHES, WORTH_LOCALISING = (3, 5, 8, 12, 18, 27), (3, 4, 6, 8, 11, 16), 0.7
BANDED = 1e-5  # the mean square by which a band may change the standardised forecasts
COLOURED = 0.05  # the share by which colours may change a step, or a standard deviation

# The search
# A positive parameter usually acts as a factor, and valleys between factors are straight on a log scale.
LOG_OFFSET = 1e-3  # this share of its range is added first, so that a bound of zero can be reached
NEAR, FAR = 0.08, 0.15  # the scatter of starts: the smoother's own points mostly lead to one optimum
COARSE_STEP = 2  # times dt, while a search only has to find the neighbourhood
FIRST_DAMPING, LEAST_DAMPING = 1e3, 0.05
GEODESIC = True  # some trial steps bend along the valley
ROUGH_GAIN, EXACT_GAIN = 0.3, 0.03  # a start rests once it gains less: while searching, and at the end
ROUGH_ITERATIONS = 30  # at each level
FINALISTS = 4  # starts that go on from the first level; from later ones, two
HOPE = 12  # a start is dropped if this many iterations like its last would leave it behind
SAME_VALUE, SAME_PLACE = 2.0, 0.05  # starts this close have met
AGREEMENT, AGREEMENT_PER_VALUE = 10.0, 1e-3  # the filter's errors roughen the summit, more so with more data
RETRIES = 2  # searches anew about an optimum that no second start confirms, or that leaves correlated errors
RIDGES, RIDGE_REACH = 3, 8.0  # standard deviations: a second optimum often lies far along a ridge
LEAST_INFLATION = 300.0  # of a parameter's variance by not knowing the others, for it to lie on a ridge
PROBE_DAMPING = 1e2  # of the starts along ridges, which begin near an optimum
RIVAL = 6.0  # an optimum that falls short by less goes on to the next halving, and may widen the intervals
VETO = True  # where the Gaussian filter is rough, its estimate must be clearly better than the smoother's

# The integration step. Its error is of second order, so a halving that moves the optimum by d leaves d / 3.
SETTLED_GAIN, MOST_HALVINGS = 0.5, 5  # this gain is a move of one standard deviation in the worst direction

# Intervals
PRIOR_INFORMATION = 12.0  # the bounds count as a prior with a uniform's variance, so a ridge stays finite
UNDETERMINED_SD = 0.2  # past it, the bounds say more than the data
ON_BOUND = 1e-6  # a step that is blocked ends this close
PRESSED = 8.0  # the gain of a move of four standard deviations beyond the bound

# The test of the residuals
LAGS, SLOW_LAGS = 20, (50, 500)  # errors too slow to show from sample to sample show in sums of so many
NOTICED, GROSS = 6.0, 15.0  # standard deviations of each statistic, which a right model does not reach
LEAST_CORRELATION, LEAST_VARIANCE_ERROR = 0.03, 0.1  # less is harmless, and shows with enough data
STRETCH = 100  # samples: the place of the largest misfit is that of a stretch, not of one outlier

# The particle filter's check of the Gaussian one
COMPARED_SAMPLES, COMPARED_BLOCKS = 20_000, 40  # blocks are long enough to count as independent
PARTICLES_PER_STATE, LEAST_PARTICLES = 32, 512
MOST_PARTICLES = 2048  # or the check would cost the square of the states
DIFFERENT, ROUGHER = (3.0, 2.0), (10.0, 1.0)  # a difference must pass a size, and so many standard errors
