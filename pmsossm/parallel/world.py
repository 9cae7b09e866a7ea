"""Find the ranks that the launcher started."""

import os

from pmsossm.parallel.ranks import Ranks


def world() -> Ranks:
    """All ranks of this job. Without a launcher it is one process, and needs no MPI library."""
    if not any(name in os.environ for name in ("PMI_SIZE", "OMPI_COMM_WORLD_SIZE", "PMIX_RANK", "SLURM_STEP_ID")):
        return Ranks()
    from mpi4py import MPI

    return Ranks(MPI.COMM_WORLD)
