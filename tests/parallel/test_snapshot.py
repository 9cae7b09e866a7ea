import tracemalloc

import numpy as np
import pytest

from pmsossm.parallel import snapshot
from pmsossm.parallel.ranks import Ranks
from pmsossm.parallel.snapshot import Blocked, Snapshot, read_into
from pmsossm.results.checkpoint import open_checkpoint, save_checkpoint


def saved_from(folder, **pieces):
    save_checkpoint(folder, Snapshot(pieces=pieces), {}, Ranks())
    return open_checkpoint(folder, {}, Ranks())


@pytest.mark.parametrize("count", [0, 1, 16, 37, 80])
@pytest.mark.parametrize("slots", [0, 3])
def test_blocked_rows_go_to_blocks_of_another_width(tmp_path, monkeypatch, count, slots):
    monkeypatch.setattr(snapshot, "CHUNK_BYTES", 800)
    held = np.random.default_rng(0).random((slots, 5, 2, 16), np.float32)
    expected = np.array([held[:, row // 16, :, row % 16] for row in range(80)])[:count]
    piece = Blocked(held.transpose(1, 3, 0, 2), count)
    saved = saved_from(tmp_path, rows=piece)
    for found in (saved.rows("rows", 0, count), np.asarray(piece)):
        np.testing.assert_array_equal(found, expected, strict=True)

    first, other = count // 3, np.full((slots, 20, 2, 4), -1, np.float32)
    read_into(Blocked(other.transpose(1, 3, 0, 2), count - first), saved, "rows", first)
    rows = np.array([other[:, row // 4, :, row % 4] for row in range(80)])
    np.testing.assert_array_equal(rows[: count - first], expected[first:])
    assert (rows[count - first :] == -1).all()


def test_saving_and_reading_back_make_no_copy(tmp_path):
    held, columns = np.ones((4096, 32, 16)), np.ones((32, 2**16))
    pieces = {"blocked": Blocked(held.transpose(0, 2, 1), 2**16 - 3), "transposed": columns.T}
    tracemalloc.start()
    saved = saved_from(tmp_path, **pieces)
    for name, piece in pieces.items():
        read_into(piece, saved, name, 0)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < held.nbytes / 4
