"""The manual's links lead somewhere, and the README's examples run."""

import re
import shlex

import pytest

import pmsossm
from tests.data.helpers import SHARED
from tests.fits import command
from tests.manual import ROOT, blocks

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
README = PAGES[0].read_text(encoding="utf-8")


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(encoding="utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        target = page.parent / path if path else page
        assert target.exists(), path
        assert not anchor or anchor in anchors(target), f"{path}#{anchor}"


def test_the_readme_lists_every_page():
    assert all(f"(docs/{page.name})" in README for page in PAGES[1:])


def test_the_quick_start_recovers_its_neuron(tmp_path):
    result = pmsossm.fit(ROOT / "configs/quickstart.toml", tmp_path / "fit.h5")
    assert result.warnings == []
    for each in result.parameters.values():
        low, high = each.interval
        assert abs(each.estimate - each.true) < high - low < 0.15 * abs(each.true)


@pytest.fixture(scope="module")
def own_cell(tmp_path_factory):
    """The README's commands, with less of everything, so that they are quick."""
    if not SHARED.is_dir():
        pytest.skip("the real recordings are not here")
    folder = tmp_path_factory.mktemp("own_cell")
    (folder / "cell.abf").symlink_to(SHARED / "abf/File_axon_5.abf")
    less = ["recordings[0].sweeps=[8]", "recordings[0].window=[150, 400]", "recordings[0].resample=0.1"]
    less += ["smoother.particles=256", "refine.starts=4", "refine.iterations=20"]
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        for line in blocks(README, "sh")[1].splitlines()[1:]:
            words = shlex.split(line.partition("pmsossm ")[2], comments=True)
            ended = command(*words, *(f"--set={each}" for each in less if words[0] == "fit"))
            assert ended.status == 0, (line, ended.err)
    return folder


def test_the_readmes_own_cell(own_cell):
    result = pmsossm.load_result(own_cell / "cell.h5")
    scores = result.scores["free_run"]["mean"]["V"]
    assert scores["spikes_predicted"] == scores["spikes_recorded"] > 0
    assert scores["coincidence"] > 0.9
    errors = result.state("V").mean[0] - result.recordings[0].observations["V"]
    assert (errors**2).mean() < 1
    assert "<img" in (own_cell / "cell.html").read_text(encoding="utf-8")


def test_the_readmes_own_cell_follows_the_fitted_trace(own_cell):
    assert pmsossm.load_result(own_cell / "cell.h5").scores["free_run"]["mean"]["V"]["correlation"] > 0.9
