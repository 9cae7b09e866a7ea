import os

# Before numpy loads, as the command does: fits in this process must give the bits of those in another.
for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ[name] = "1"
