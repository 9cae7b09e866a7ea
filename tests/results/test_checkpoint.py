import errno
import os
import shutil

import numpy as np
import pytest

from pmsossm.errors import InputError, RunError
from pmsossm.parallel.ranks import Ranks
from pmsossm.parallel.snapshot import Snapshot
from pmsossm.results import checkpoint, checkpoint_files
from pmsossm.results.checkpoint import open_checkpoint, remove_checkpoint, save_checkpoint
from tests.mpi import run_script

IDENTITY = {"seed": "1", "the model": "[states.x]\ndrift = 'x'", "cell.csv": "a" * 64}


@pytest.fixture
def folder(tmp_path):
    return checkpoint.checkpoint_folder(tmp_path / "fit.h5")


def save(folder, step):
    snapshot = Snapshot({"step": np.array(step)}, {"x": np.arange(50.0) + step})
    save_checkpoint(folder, snapshot, IDENTITY, Ranks())


def saved_step(folder):
    saved = open_checkpoint(folder, IDENTITY, Ranks())
    assert np.array_equal(saved.rows("x", 0, 50), np.arange(50.0) + saved.shared("step"))
    return saved.shared("step")


def test_every_kind_of_array_comes_back_bit_for_bit(folder, monkeypatch):
    monkeypatch.setattr(checkpoint_files, "IO_LIMIT", 7)
    block = np.random.default_rng(0).normal(size=(4, 5, 6))
    arrays = {
        "no axis": np.array(2**63, np.uint64),
        "empty": np.zeros((0, 3), np.int32),
        "a/b": np.array([np.nan, -0.0, np.inf], np.float32),
        "flags": block > 0,
        "strided": block.T[::2],
        "swapped": block.astype(">f8"),
    }
    save_checkpoint(folder, Snapshot(arrays), IDENTITY, Ranks())
    saved = open_checkpoint(folder, IDENTITY, Ranks())
    for name, array in arrays.items():
        got = saved.shared(name)
        assert (got.dtype, got.shape, got.tobytes()) == (array.dtype, array.shape, array.tobytes())


ON_RANKS = """
    import errno, pathlib, sys
    import numpy as np
    from pmsossm.errors import RunError
    from pmsossm.parallel.snapshot import Snapshot
    from pmsossm.parallel.world import world
    from pmsossm.results import checkpoint, checkpoint_files

    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    folder, whole = pathlib.Path(sys.argv[1]), np.arange(54).reshape(9, 2, 3)
    with world().guarded() as ranks:
        start, stop = [(0, 4), (4, 4), (4, 9)][ranks.rank]
        checkpoint.save_checkpoint(folder, Snapshot({}, {"x": whole[start:stop]}), {}, ranks)
        if ranks.rank == 2:
            checkpoint_files.write_part = full
        try:
            checkpoint.save_checkpoint(folder, Snapshot({}, {"x": -whole[start:stop]}), {}, ranks)
        except RunError as error:
            assert "No space left" in str(error)
        else:
            raise AssertionError("another rank's failure went unseen")
        assert np.array_equal(checkpoint.open_checkpoint(folder, {}, ranks).rows("x", 0, 9), whole)
"""


def test_rows_of_three_ranks_are_read_in_any_ranges_and_outlive_a_failure_on_one(folder):
    run_script(ON_RANKS, 3, [folder])
    saved, whole = open_checkpoint(folder, {}, Ranks()), np.arange(54).reshape(9, 2, 3)
    assert saved.length("x") == 9
    for start in range(10):
        for stop in range(start, 10):
            assert np.array_equal(saved.rows("x", start, stop), whole[start:stop])
    with pytest.raises(IndexError):
        saved.rows("x", 5, 10)


def test_no_checkpoint_is_no_error(folder):
    assert open_checkpoint(folder, IDENTITY, Ranks()) is None
    (folder / "000001").mkdir(parents=True)  # the first was never finished
    assert open_checkpoint(folder, IDENTITY, Ranks()) is None


def test_two_are_kept_and_removal_spares_other_files(folder):
    for step in range(4):
        save(folder, step)
    assert sorted(path.name for path in folder.iterdir()) == ["000003", "000004"]
    (folder / "notes.txt").write_text("mine")
    remove_checkpoint(folder, Ranks())
    assert [path.name for path in folder.iterdir()] == ["notes.txt"]
    (folder / "notes.txt").unlink()
    remove_checkpoint(folder, Ranks())
    assert not folder.exists()


@pytest.mark.parametrize(
    ("change", "said"),
    [
        ({"seed": "2"}, "seed was 1 and is now 2"),
        ({"the model": "[states.y]\n"}, "the model differs"),
        ({"cell.csv": "b" * 64}, "cell.csv differs"),
        ({"other.csv": "c"}, "other.csv was added"),
    ],
)
def test_a_changed_run_is_refused_by_name_and_nothing_is_lost(folder, change, said):
    save(folder, 1)
    with pytest.raises(InputError, match=f"has changed: {said}\\. "):
        open_checkpoint(folder, IDENTITY | change, Ranks())
    assert saved_step(folder) == 1


def test_a_setting_that_only_one_version_has_is_no_change(tmp_path):
    older, newer = {"smoother.gone": "1", "smoother.lag": "5"}, {"refine.new": "2", "smoother.lag": "5"}
    checkpoint.require_same_run(tmp_path, older, newer)
    with pytest.raises(InputError, match=r"has changed: smoother\.lag was 5 and is now 6\. "):
        checkpoint.require_same_run(tmp_path, older, newer | {"smoother.lag": "6"})


def test_a_later_format_is_refused(folder, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(checkpoint, "FORMAT_VERSION", 3)
        save(folder, 1)
    with pytest.raises(InputError, match="in format 3, and this version reads formats up to 2"):
        saved_step(folder)


DAMAGE = {
    "truncated": lambda content: content[: len(content) // 2],
    "emptied": lambda content: b"",
    "one bit": lambda content: content[:-4] + bytes([content[-4] ^ 1]) + content[-3:],
}


@pytest.mark.parametrize("damage", DAMAGE)
@pytest.mark.parametrize("name", ["manifest.json", "shared.bin", "rank-0.bin"])
def test_damage_falls_back_on_the_checkpoint_before_or_is_refused(folder, caplog, name, damage):
    def spoil(number):
        path = folder / number / name
        path.write_bytes(DAMAGE[damage](path.read_bytes()))

    save(folder, 1)
    save(folder, 2)
    spoil("000002")
    assert saved_step(folder) == 1
    assert name in caplog.text
    assert not (folder / "000002").exists()
    spoil("000001")
    with pytest.raises(InputError, match=f"is damaged: .*{name}.*--force"):
        saved_step(folder)


def test_a_save_cut_off_at_any_point_leaves_the_old_or_the_new(folder, tmp_path, monkeypatch):
    save(folder, 0)
    save(folder, 1)
    copies, copying = [], []

    def copy_first(function):
        def wrapped(*arguments, **options):
            if not copying:
                copying.append(True)
                copies.append(shutil.copytree(folder, tmp_path / str(len(copies))))
                copying.clear()
            return function(*arguments, **options)

        return wrapped

    with monkeypatch.context() as patch:
        for name in ("fsync", "replace", "unlink", "rmdir", "mkdir"):
            patch.setattr(os, name, copy_first(getattr(os, name)))
        save(folder, 2)
    steps = [saved_step(copy) for copy in copies]
    assert len(steps) > 8
    assert steps == sorted(steps)
    assert (steps[0], steps[-1]) == (1, 2)
    for copy in copies:
        save(copy, 3)
        assert saved_step(copy) == 3


def test_a_full_disk_keeps_the_last_checkpoint(folder, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    save(folder, 1)
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(RunError, match="cannot write the checkpoint: No space left"):
        save(folder, 2)
    assert [path.name for path in folder.iterdir()] == ["000001"]
    assert saved_step(folder) == 1
