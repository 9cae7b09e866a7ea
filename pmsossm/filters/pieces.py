"""The stretches of data that are filtered, each on its own and so on any rank."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from pmsossm import constants
from pmsossm.arrays import Floats
from pmsossm.data.recording import Recording


@dataclass(frozen=True)
class Piece:
    recording: int
    start: int
    stop: int
    skipped: int  # samples at its start that are filtered but not counted

    def cut_from(self, recordings: tuple[Recording, ...]) -> Recording:
        return recordings[self.recording].part(slice(self.start, self.stop))


def _settling(samples: int) -> int:
    return min(constants.SETTLING_SAMPLES, int(constants.SETTLING_SHARE * samples))


def _for_signals(recordings: tuple[Recording, ...], samples: int) -> int:
    """Samples of many signals hold more, and cost more, so fewer stand for as many of one or two."""
    return max(2 * samples // max(len(recordings[0].observations), 2), min(samples, constants.FEWEST_SAMPLES))


def uncut(recordings: tuple[Recording, ...], settle: bool) -> list[Piece]:
    return [
        Piece(at, 0, len(each.time), _settling(len(each.time)) * settle) for at, each in enumerate(recordings)
    ]


def all_pieces(recordings: tuple[Recording, ...], settle: bool) -> list[Piece]:
    """Long recordings are cut, on the guess that the filter forgets its start within the run-in."""
    pieces = []
    for index, recording in enumerate(recordings):
        size = len(recording.time)
        cuts = np.linspace(0, size, max(round(size / constants.PIECE), 1) + 1).astype(int).tolist()
        pieces.append(Piece(index, 0, cuts[1], _settling(size) * settle))
        pieces += [Piece(index, a - constants.RUN_IN, b, constants.RUN_IN) for a, b in pairwise(cuts[1:])]
    return pieces


def lively_pieces(recordings: tuple[Recording, ...], samples: int, settle: bool) -> list[Piece]:
    """About `samples` samples in all, from where the observations vary most."""
    samples = _for_signals(recordings, samples)
    length = max(samples / 4, min(samples, constants.SHORTEST))
    if sum(len(recording.time) for recording in recordings) <= 1.5 * samples:
        return all_pieces(recordings, settle)
    scored = []
    for index, recording in enumerate(recordings):
        size = len(recording.time)
        cuts = np.linspace(0, size, max(round(size / length), 1) + 1).astype(int).tolist()
        for start, stop in pairwise(cuts):
            scored.append(
                (_liveliness(recording, start, stop), Piece(index, start, stop, _settling(stop - start)))
            )
    chosen: list[Piece] = []
    for _, piece in sorted(scored, key=lambda pair: -pair[0]):
        if sum(each.stop - each.start for each in chosen) < 0.8 * samples:
            chosen.append(piece)
    return chosen


def _liveliness(recording: Recording, start: int, stop: int) -> float:
    parts = [
        values[start:stop][np.isfinite(values[start:stop])] for values in recording.observations.values()
    ]
    return float(sum(len(part) * part.var() for part in parts if len(part)))


def growing_levels(recordings: tuple[Recording, ...], settle: bool, samples: int) -> list[list[Piece]]:
    """Ever larger parts of the data, from about `samples` on; the last is all of it."""
    total, levels = sum(len(recording.time) for recording in recordings), []
    while 2 * _for_signals(recordings, samples) < total:
        levels.append(lively_pieces(recordings, samples, settle))
        samples *= constants.GROWTH
    return [*levels, all_pieces(recordings, settle)]


def samples_in(pieces: list[Piece]) -> int:
    return sum(piece.stop - piece.start - piece.skipped for piece in pieces)


def residual_tables(
    recordings: tuple[Recording, ...], pieces: list[Piece], terms: list[Floats]
) -> tuple[Floats, ...]:
    """For each recording, samples x observations, from the pieces' innovations."""
    tables = tuple(np.full((len(each.time), len(each.observations)), np.nan) for each in recordings)
    for piece, (errors, *_) in zip(pieces, terms, strict=True):
        tables[piece.recording][piece.start + piece.skipped : piece.stop] = errors[piece.skipped :]
    return tables
