"""The constants of a fit to predict, each with its reason. docs/real-cells.md says what each is worth.

Times are in ms, errors in mV, and lengths in the unit cube of the parameters' bounds.
"""

# The data
USUAL_SPREAD = 15.0  # a signal that is no membrane potential is scaled to this standard deviation
MOST_IN_SPIKES = 0.4  # of the time: a voltage that is high for longer is fitted as any other signal
SEARCH_STEP, EVOLUTION_STEP = 10, 5  # times dt: the search has only to find the neighbourhood
QUIET_STEP = 40  # times dt, where no trial should spike:
QUIET_BELOW, QUIET_FOR = -55.0, 300.0  # the cell is below this voltage, and this far from its own spikes,
STEADY, STEADY_STEPS = 0.1, 5  # and no input changes by this share of its spread within so many such steps

# The observer. Each horizon is the time constant of its nudges, and the error that is then usual.
# A short one cannot lose the trace; alone, it favours a cell that stays where it is put.
HORIZONS = ((2.0, 1.0), (100.0, 2.0))
IN_SPIKES = 0.3, 10.0  # every recorded spike is forced on the model, so that what follows it lines up
BEFORE_SPIKE, AFTER_SPIKE = 0.3, 2.0
SPIKE_WEIGHT = 0.5  # with more, their exact shape bends the currents that decide when they come
BAND = 20.0  # a larger error is cut at once, so a spike of the model's own does not spoil what follows
COUNTED_EVERY = 1.0  # between spikes, errors closer together than this say the same
ACTIVE_SHARE, ACTIVE_WITHIN = 0.8, 2.0  # of the weight goes to where the signal moves: steps are mostly flat
ERRORS = 1000.0  # a wrong model's errors do not average out, so any data count as so many independent ones
PRIOR = 100.0  # the information of a pull to the usual values or the middle, for what data hardly touch
SIZE_SPREAD = 1.5  # of the log of a cell's size: conductances and capacitances may leave the middle together
LEVERAGE = 100.0  # usual errors for a unit of length: a steeper error is a near spike, which misleads a step
NUDGE = 1e-3  # for finite differences in single precision

# The search
STARTS_SHARE = 3  # it gets one start for every so many asked for; on a step family, half end poorly
FINALISTS = 2  # starts that go on from the short horizon to both
ITERATIONS = 10, 25  # with the short horizon, and with both
TOLERANCE = 0.2  # a start rests once it gains less

# The misfit of a free run
SPIKE_WINDOWS = {8: 1.0, 32: 1.0, 128: 1.0, 512: 2.0, 2048: 3.0}  # and their weights: from timing to rate
VOLTAGE_WINDOWS = (1, 32, 256)  # the mean voltage over a long one is right even if the spikes' times are not
VOLTAGE_ERROR = 6.0  # costs as much as missing every spike
CLIPPED_AT = -30.0  # spikes count as spikes, and not again as voltage
SPIKES_POWER = 0.3  # a piece weighs as its spikes to this power, since one with few tells the rheobase
SPARE_SPIKES = 2.0  # are added to each count, so that a piece with none has a weight and a scale

# The evolution strategy
GENERATIONS = 2.0  # for each of refine.iterations
CLOUD_LOSS = 100.0  # of the observer's log-likelihood, by a usual trial of the first cloud
CHALLENGED_AT = 0.25  # of the generations, when a strategy that works is ahead of the search's other optima
WIDER = 5.0  # times its cloud then: from a silent cell, a quarter of such trials fired
