"""What the kernels and their callers agree on.

Particles lie in blocks: `particles[block, row, lane]`. A row of a block is 128 bytes, one vector.
Row 0 is the scale s, then come the free parameters, then the states of each recording in turn.
"""

from typing import Annotated, Any, Literal

Precision = Literal["double", "single"]
DTYPE = {"double": "float64", "single": "float32"}
BLOCK = {"double": 16, "single": 32}

# Kernels take plain pointers. `Reals` points to the working precision.
Reals = Annotated[Any, "real"]
Doubles = Annotated[Any, "float64"]
Singles = Annotated[Any, "float32"]
Integers = Annotated[Any, "int64"]

# Each use of random numbers has its own stream; recording r uses STATE_STREAM + r.
PRIOR_STREAM, MOVE_STREAM, RESAMPLE_STREAM, STATE_STREAM = range(4)
MOST_RECORDINGS = 2**20 - STATE_STREAM
# A simulation is this particle, which no fit has, so that a fit never replays the noise of its own data.
SIMULATED_PARTICLE = 2**43

# A particle whose log weight falls below this is dead: doubles no longer resolve its weight.
LOWEST_LOG_WEIGHT = -1e14

# The moments kernel multiplies GRAM_TILE x GRAM_TILE rows at once, over at most this many bytes of each.
GRAM_TILE = 4
GRAM_BYTES = 1024

# A row of the sample table: the start, number and length of the sub-steps, then the signals.
TIME_COLUMN, SUBSTEPS_COLUMN, LENGTH_COLUMN, SIGNAL_COLUMN = range(4)
ENDED = -1  # the number of sub-steps past a recording's end

# The first rows of a model's work array; its states follow, then its parameters.
TIME_ROW, LENGTH_ROW, LEFT_ROW, CLOCK_ROWS = range(4)

# A record of the lag window starts with a key: a slot of the epoch above these bits, a particle below.
INDEX_BITS = 40
INDEX_MASK = 2**INDEX_BITS - 1

# A travelling particle: these numbers, then its rows.
COPIES_FIELD, PARENT_FIELD, ORIGIN_FIELD, ROWS_FIELD = range(4)


def padded(count: int, multiple: int) -> int:
    return -(-count // multiple) * multiple
