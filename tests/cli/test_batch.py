"""A folder of cells, of which some are bad."""

import csv
import time

import pytest

import pmsossm
from pmsossm.parallel.ranks import Ranks
from pmsossm.pipeline import batch
from pmsossm.pipeline.controller import Controller
from pmsossm.pipeline.fitting import FitOptions
from tests.fits import MODEL, RUN, assert_same_result, command, unbroken
from tests.mpi import run_cli, run_script

ODD = "=1+1 <b>µ#"


@pytest.fixture
def cells(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (folder := tmp_path / "cells").mkdir()
    (folder / "leaky.toml").write_text(MODEL)
    (folder / "a.toml").write_text(RUN)
    (folder / f"{ODD}.toml").write_text(RUN.replace("seed = 3", "seed = 4"))
    return folder


@pytest.fixture
def no_reports(monkeypatch):
    monkeypatch.setattr("pmsossm.reporting.report.write_report", lambda _, path: path.write_text(""))


def table(folder="out"):
    with open(f"{folder}/cells.csv", encoding="utf-8-sig", newline="") as file:  # noqa: PTH123
        return {row["cell"]: row for row in csv.DictReader(file)}


def statuses():
    return [row["status"] for row in table().values()]


def test_bad_cells_spoil_no_others_and_a_second_run_fits_only_what_is_left(cells, tmp_path, no_reports):
    (cells / "b.toml").write_text("model = ")
    (cells / "c.toml").write_text('model = "leaky.toml"\n[[recordings]]\nfile = "gone.csv"')
    ended = command("batch", cells, "-o", "out")
    assert (ended.status, statuses()) == (1, ["done", "done", "failed", "failed"])
    assert "gone.csv" in table()["c.toml"]["messages"] and "2 of 4 cells failed" in ended.err
    assert_same_result("out/a.h5", unbroken())
    tau, row = pmsossm.load_result("out/a.h5").parameters["tau"], table()["a.toml"]
    assert [float(row[f"tau (ms) {key}"]) for key in ("estimate", "low", "high")] == [
        tau.estimate,
        *tau.interval,
    ]
    assert next(iter(table())) == f"'{ODD}.toml"
    written = (tmp_path / "out/a.h5").stat().st_mtime_ns
    (cells / "b.toml").write_text(RUN)
    (cells / "c.toml").unlink()
    assert (command("batch", cells, "-o", "out").status, statuses()) == (0, ["done"] * 3)
    assert (tmp_path / "out/a.h5").stat().st_mtime_ns == written
    assert not list((tmp_path / "out").glob(".*"))


def test_a_changed_run_file_shows_no_old_numbers_and_loses_no_result(cells, no_reports):
    command("batch", cells, "-o", "out")
    (cells / "a.toml").write_text(RUN.replace("[0.5, 4]", "[0.5, 3]"))
    assert command("batch", cells, "-o", "out").status == 1
    row = table()["a.toml"]
    assert (row["status"], row["gain estimate"]) == ("failed", "") and "delete out/a.h5" in row["messages"]
    assert_same_result("out/a.h5", unbroken())
    assert command("batch", cells, "-o", "out", "--force").status == 0
    assert pmsossm.load_result("out/a.h5").parameters["gain"].bounds == (0.5, 3)


def test_an_unforeseen_error_fails_one_cell(cells, monkeypatch, no_reports):
    fit = batch.fit
    monkeypatch.setattr(batch, "fit", lambda run, *rest: fit(run, *rest) if run.stem == "a" else 1 / 0)
    assert "ZeroDivisionError" in command("batch", cells, "-o", "out").err
    assert statuses() == ["failed", "done"]


@pytest.mark.parametrize(
    ("method", "expected"), [("_write", ["stopped", "waiting"]), ("_finish", ["done", "waiting"])]
)
def test_a_signal_stops_the_batch_even_as_a_fit_ends(cells, method, expected, no_reports):
    program = f"""
        import signal, sys
        from pmsossm.cli.main import main
        from pmsossm.pipeline.controller import Controller
        from pmsossm.reporting import report
        real, report.write_report = Controller.{method}, lambda _, path: path.write_text("")
        Controller.{method} = lambda *given: (signal.raise_signal(signal.SIGTERM), real(*given))
        sys.exit(main(["batch", "cells", "-o", "out"]))
    """
    assert (run_script(program, cwd=cells.parent, check=False).returncode, statuses()) == (75, expected)
    assert (command("batch", cells, "-o", "out").status, statuses()) == (0, ["done", "done"])


def test_a_cell_counts_only_its_own_seconds(cells, no_reports):
    options = FitOptions([], began=time.monotonic() - 3600)
    batch.batch(cells, cells.parent / "out", Ranks(), options)
    assert all(0 <= float(row["seconds"]) < 600 for row in table().values())


@pytest.mark.parametrize("way", ["file", "limit"])
def test_the_stop_file_and_the_time_limit_stop_a_cell_and_the_batch(cells, way, monkeypatch, no_reports):
    real, clock, stop = Controller._write, time.monotonic, cells.parent / "stop"

    def write(*given):
        """An hour passes during the first fit."""
        stop.touch()
        hurried.setattr(time, "monotonic", lambda: clock() + 3600)
        real(*given)

    with monkeypatch.context() as hurried:
        hurried.setattr(Controller, "_write", write)
        hurried.setenv("PMSOSSM_STOP_FILE", str(stop) if way == "file" else "")
        ended = command("batch", cells, "-o", "out", *["--time-limit", "600"] * (way == "limit"))
    assert (ended.status, statuses()) == (75, ["stopped", "waiting"])
    assert ("the file" if way == "file" else "the time limit") in table()[f"'{ODD}.toml"]["messages"]
    assert (command("batch", cells, "-o", "out").status, statuses()) == (0, ["done", "done"])


@pytest.mark.parametrize(
    ("ranks", "flags", "teams"), [(3, [], "3 teams of 1"), (4, ["--ranks-per-cell=2"], "2 teams of 2")]
)
def test_teams_of_ranks_give_the_same_bits(cells, ranks, flags, teams):
    (cells / f"{ODD}.toml").write_text(RUN.replace("leaky", "absent"))
    (cells / "b.toml").write_text("[")
    ended = run_cli(["batch", "cells", "-o", "out", *flags], ranks, cwd=cells.parent, check=False)
    assert (ended.returncode, statuses()) == (1, ["failed", "done", "failed"]), ended.stderr
    assert teams in ended.stderr and ended.stderr.count("a.toml: done") == ended.stdout.count("wrote") == 1
    assert_same_result("out/a.h5", unbroken())


@pytest.mark.parametrize(
    ("folder", "output", "cause"),
    [
        ("absent", "out", "cannot list"),
        (".", "out", "no run file"),
        ("cells", "cells", "a folder of their own"),
        ("cells", "cells/a.toml", "it is a file"),
    ],
)
def test_bad_folders(cells, folder, output, cause):
    ended = command("batch", folder, "-o", output)
    assert (ended.status, cause in ended.err) == (2, True)
    assert len(list(cells.parent.rglob("*"))) == 4
