"""The pages on the commands, the Python API and the result file are whole, and their examples run."""

import dataclasses
import inspect
import re
import shlex

import pytest

import pmsossm
from pmsossm.cli.arguments import build_parser, flags_of
from tests.fits import NO_REFINEMENT, RUN, command, datasets, unbroken, write_run
from tests.manual import blocks, page, rows
from tests.mpi import run_script

COMMANDS, API, FORMATS = map(page, ("commands.md", "python-api.md", "file-formats.md"))


@pytest.fixture(autouse=True)
def in_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_every_flag_is_documented():
    for name, parser in build_parser()[1].items():
        section = COMMANDS.split(f"\n## `{name}`\n")[1].split("\n## ")[0]
        cells = " ".join(re.findall(r"^\| (`-[^|]*)\|", section, re.MULTILINE))
        assert set(re.findall(r"`(-[\w-]+)", cells)) == set(flags_of(parser)) - {"-h", "--help"}


def test_every_key_of_the_summary_is_documented():
    summary = pmsossm.load_result(unbroken(NO_REFINEMENT)).summary()
    assert rows(COMMANDS, "The summary's JSON").keys() == summary.keys()
    assert rows(COMMANDS, "A parameter's JSON").keys() == summary["parameters"]["tau"].keys()


def test_every_public_name_is_documented_as_it_is():
    functions, records = rows(API, "Functions"), rows(API, "Records")
    assert {*functions, *records, *rows(API, "Errors"), "Result", "__version__"} == set(pmsossm.__all__)
    for name, (arguments, _) in functions.items():
        assert re.findall(r"\w+", arguments) == list(inspect.signature(getattr(pmsossm, name)).parameters)
    for name, (fields,) in records.items():
        assert fields.split("`")[1].split(", ") == [
            each.name for each in dataclasses.fields(getattr(pmsossm, name))
        ]
    result = pmsossm.load_result(unbroken(NO_REFINEMENT))
    assert all(hasattr(result, name) for name in rows(API, "`Result`"))


def test_every_dataset_is_documented():
    patterns = [
        re.sub(r"<\w+>", r"\\w+", path) for path in re.findall(r"^\| `/(\S+)` \|", FORMATS, re.MULTILINE)
    ]
    assert [name for name in datasets(unbroken()) if not re.fullmatch("|".join(patterns), name)] == []


def test_the_shell_example_runs():
    (example,) = blocks(COMMANDS, "sh")
    for line in example.splitlines():
        ended = command(*shlex.split(line.partition("pmsossm ")[2]))
        assert (ended.status, bool(ended.out)) == (0, True), (line, ended.err)


def test_the_python_examples_run():
    names = {}
    exec(blocks(API, "python")[0] + blocks(FORMATS, "python")[0], names)
    assert names["estimates"]["G_K"] == pytest.approx(36, rel=0.1)
    assert (names["sodium_gate"].shape, names["gate"].shape) == ((2000,), (501,))
    assert names["voltage"].max() < -20 < names["data"]["V"].max()


def test_the_example_of_many_cells_runs(tmp_path):
    write_run(tmp_path)
    for seed, cell in enumerate("ab"):
        (tmp_path / f"{cell}.toml").write_text(
            RUN.replace("seed = 3", f"seed = {seed}") + "enabled = false\n"
        )
    run_script(blocks(API, "python")[1], ranks=2, cwd=tmp_path)
    assert [pmsossm.load_result(f"{cell}.h5").settings.seed for cell in "ab"] == [0, 1]
