"""A group of ranks. With no communicator it is one process, and MPI is never touched."""

from __future__ import annotations

import contextlib
import functools
import sys
import time
import traceback
from collections.abc import Callable, Hashable, Iterator, Sequence
from typing import Any, Literal, NoReturn, TypeVar

import numpy as np
from numpy.typing import NDArray

from pmsossm.errors import PmsossmError, RunError, Stopped

T = TypeVar("T")

# MPI counts are 32-bit in many libraries, so longer messages go in pieces of this many bytes.
MESSAGE_LIMIT = 2**30
# How long a failing rank waits to learn whether all the others have failed too.
_GRACE_SECONDS = 2.0
# The same where they are known to have: one may be closing files on a slow disk.
_SHARED_GRACE_SECONDS = 120.0
# How long a rank that gives up listens for a lower one that has too, and then waits for it to end the job.
_LISTEN_SECONDS, _SILENT_SECONDS = 1.0, 10.0


class Ranks:
    def __init__(self, communicator: Any = None) -> None:
        several = communicator is not None and communicator.Get_size() > 1
        self._comm: Any = communicator if several else None
        self.rank: int = self._comm.Get_rank() if self._comm else 0
        self.size: int = self._comm.Get_size() if self._comm else 1
        self.bytes_sent = self.messages_sent = self.collectives = 0
        if self._comm:
            from mpi4py import MPI

            self._mpi = MPI
            self._status = MPI.Status()

    @property
    def is_root(self) -> bool:
        return self.rank == 0

    def allgather(self, value: T) -> list[T]:
        """For small Python values."""
        self.collectives += 1
        return self._comm.allgather(value) if self._comm else [value]

    def broadcast(self, value: T | None, root: int = 0) -> T:
        """For Python values of any size."""
        if not self._comm:
            return value  # type: ignore[return-value]
        import pickle

        self.collectives += 1
        pickled = bytearray(pickle.dumps(value, protocol=5)) if self.rank == root else bytearray()
        size = self._comm.bcast(len(pickled), root)
        pickled = pickled or bytearray(size)
        for piece in _pieces(np.frombuffer(pickled, np.uint8)):
            self._comm.Bcast(piece, root)
        return value if self.rank == root else pickle.loads(pickled)  # type: ignore[return-value]

    def reducer(self, array: NDArray[Any], operation: Literal["sum", "max"]) -> Callable[[], object]:
        """A call that reduces `array` in place over all ranks, prepared once so that it is cheap."""
        if not self._comm:
            return lambda: None
        mpi = self._mpi
        kind = mpi.INT64_T if array.dtype == np.int64 else mpi.DOUBLE
        op = mpi.SUM if operation == "sum" else mpi.MAX
        calls = [
            functools.partial(self._comm.Allreduce, mpi.IN_PLACE, (mpi.buffer(piece), kind), op)
            for piece in _pieces(array.reshape(-1))
        ]

        def reduce() -> None:
            self.collectives += 1
            for call in calls:
                call()

        return reduce

    def gatherer(self, table: NDArray[np.int64]) -> Callable[[], object]:
        """A call that fills each rank's row of `table` from that rank."""
        if not self._comm:
            return lambda: None
        mpi = self._mpi
        call = functools.partial(self._comm.Allgather, mpi.IN_PLACE, (mpi.buffer(table), mpi.INT64_T))

        def gather() -> None:
            self.collectives += 1
            call()

        return gather

    def gather_rows(self, row: NDArray[np.int64]) -> NDArray[np.int64]:
        table = np.empty((self.size, *row.shape), np.int64)
        table[self.rank] = row
        self.gatherer(table)()
        return table

    def swap_counts(self, counts: NDArray[np.int64]) -> NDArray[np.int64]:
        """Entry r of the result is what rank r has in its entry for this rank."""
        swapped = counts.copy()
        if self._comm:
            self.collectives += 1
            self._comm.Alltoall(counts, swapped)
        return swapped

    def exchange(
        self,
        sends: Sequence[tuple[int, NDArray[Any], int]],
        receives: Sequence[tuple[int, NDArray[Any]]],
    ) -> list[int]:
        """Send (peer, flat array, size of the peer's buffer) and receive into (peer, flat buffer).

        A message may be shorter than its buffer. Returns the number of elements in each that arrived.
        """
        requests, counts = [], []
        for peer, array, room in sends:
            step = max(MESSAGE_LIMIT // array.itemsize, 1)
            for start in range(0, room, step):
                requests.append(self._comm.Isend((array[start : start + step], self._mpi.BYTE), peer))
            self.bytes_sent += array.nbytes
        self.messages_sent += len(requests)
        for peer, buffer in receives:
            step, arrived = max(MESSAGE_LIMIT // buffer.itemsize, 1), 0
            for start in range(0, buffer.size, step):
                self._comm.Recv((buffer[start : start + step], self._mpi.BYTE), peer, 0, self._status)
                arrived += self._status.Get_count()
            counts.append(arrived // buffer.itemsize)
        for request in requests:
            request.Wait()
        return counts

    @contextlib.contextmanager
    def grouped_by(self, key: Hashable) -> Iterator[Ranks]:
        """The ranks whose `key` equals this rank's."""
        keys = self.allgather(key)
        if len(set(keys)) == 1:
            yield self
            return
        group = self._comm.Split(keys.index(key), self.rank)
        yield Ranks(group)
        group.Free()

    @contextlib.contextmanager
    def together(self) -> Iterator[None]:
        """If the block, which must not communicate, fails on any rank, raise that error on all."""
        failure: PmsossmError | None = None
        try:
            yield
        except PmsossmError as error:
            failure = error
        for rank, first in enumerate(self.allgather(failure)):
            if first is not None:
                shared = failure if failure is not None and rank == self.rank else first
                vars(shared)["ranks_failed"] = self.size
                raise shared

    def on_root(self, work: Callable[[], T]) -> T:
        """Do `work` on one rank, and give every rank its result or its error."""
        result = None
        with self.together():
            if self.is_root:
                result = work()
        return self.broadcast(result)

    @contextlib.contextmanager
    def guarded(self) -> Iterator[Ranks]:
        """A private copy of these ranks. A failure that not all of them share ends the job, so none hangs."""
        if not self._comm:
            yield self
            return
        private, alarm = self._comm.Dup(), self._comm.Dup()
        try:
            yield Ranks(private)
        except BaseException as error:
            shared = isinstance(error, Stopped) or getattr(error, "ranks_failed", 1) == self.size
            # Lower ranks give up first, so that few of a thousand failing ranks ever reach _abort.
            grace = (_SHARED_GRACE_SECONDS if shared else _GRACE_SECONDS) + 0.25 * self.rank.bit_length()
            if not _wait_for(alarm.Ibarrier().Test, grace):
                self._abort(error, alarm)
            private.Free()
            alarm.Free()
            raise
        private.Free()
        alarm.Free()

    def _abort(self, error: BaseException, alarm: Any) -> NoReturn:
        # Of ranks that give up together, the lowest silences the others, so that the cause is shown once.
        peers = () if alarm.Iprobe() else range(self.rank + 1, self.size)
        _notices = [alarm.Isend(b"", peer) for peer in peers]
        if _wait_for(alarm.Iprobe, _LISTEN_SECONDS):
            time.sleep(_SILENT_SECONDS)
        expected = isinstance(error, PmsossmError)
        cause = str(error) if expected else "".join(traceback.format_exception(error)).rstrip()
        print(f"error on rank {self.rank}: {cause}", file=sys.stderr, flush=True)
        time.sleep(0.1)  # lets the launcher forward the message before it kills everything
        self._mpi.COMM_WORLD.Abort(getattr(error, "exit_status", RunError.exit_status))
        raise SystemExit(RunError.exit_status)


def _wait_for(condition: Callable[[], bool], seconds: float) -> bool:
    deadline = time.monotonic() + seconds
    while not condition():
        if time.monotonic() > deadline:
            return False
        time.sleep(0.002)
    return True


def _pieces(flat: NDArray[Any]) -> list[NDArray[Any]]:
    step = max(MESSAGE_LIMIT // flat.itemsize, 1)
    return [flat[start : start + step] for start in range(0, flat.size, step)]
