import base64
import io
import subprocess
import sys
from html.parser import HTMLParser

import matplotlib
import numpy as np
import pytest
from PIL import Image
from scipy.signal import lfilter

from pmsossm.neuro.characterise import characterise
from pmsossm.reporting.plots import canvas
from pmsossm.reporting.plots.diagnostics import autocorrelation
from pmsossm.reporting.report import write_report
from pmsossm.reporting.tables import labels
from tests.neuro.cells import DT, cell
from tests.neuro.results import made_up_result

pytestmark = pytest.mark.filterwarnings("error")
AWKWARD = '<b id="x">$\\frac{$ & \N{CJK UNIFIED IDEOGRAPH-7D30}'


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.links, self.images, self.text = set(), [], [], ""
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        for key, value in attributes:
            if key == "src" and value.startswith("data:image/png;base64,"):
                self.images.append(Image.open(io.BytesIO(base64.b64decode(value.partition(",")[2]))))
            elif key in ("src", "href"):
                self.links.append(value)

    def handle_data(self, data):
        self.text += data + "\n"


def report(folder, figures=False, **sizes):
    write_report(made_up_result(folder / "fit.h5", **sizes), folder / "fit.html", folder if figures else None)
    return Page(folder / "fit.html")


def test_a_whole_report_stands_alone_and_keeps_text_as_text(tmp_path):
    b4 = cell("b4")
    described = characterise(b4.model, b4.parameters, [], [], DT)
    described["V"]["input_unit"] = AWKWARD
    with matplotlib.rc_context({"text.usetex": True}):
        page = report(tmp_path, figures=True, free=3, text=AWKWARD, characterisation=described)
        assert matplotlib.rcParams["text.parse_math"]
    names = (
        "validation_0 free_run_0 estimates correlations cell_0 gating states_0 paths diagnostics residuals"
    )
    for suffix in ("png", "pdf"):
        assert {path.stem for path in tmp_path.glob(f"*.{suffix}")} == set(names.split())
    assert len(page.images) == 10
    assert all(np.asarray(image.convert("L")).std() > 5 for image in page.images)
    assert all(link.startswith("#") for link in page.links)
    assert not page.tags & {"b", "script", "link"}
    for expected in (f"a warning about {AWKWARD}", "1.85 to 2.6", "not determined", "rests at -65.0 mV"):
        assert expected in page.text


def test_a_minute_of_data_with_no_free_parameter_stays_small(tmp_path):
    page = report(tmp_path, samples=600_000, free=0)
    assert "No parameter was free" in page.text
    assert len(page.images) == 6
    assert (tmp_path / "fit.html").stat().st_size < 1e6


@pytest.mark.parametrize(("done", "sizes", "figures"), [(0, {}, 1), (150, {"recordings": 3, "gates": 13}, 9)])
def test_an_incomplete_result_shows_what_it_has(tmp_path, done, sizes, figures):
    page = report(tmp_path, done=done, **sizes)
    assert "The fit failed: all particles died" in page.text
    assert f"{done} of 400 observations" in page.text
    assert len(page.images) == figures


def test_recordings_lose_only_the_folder_that_they_share():
    assert labels(["/lab/a1/c.abf", "/lab/a2/c.abf, sweep 1"]) == ["a1/c.abf", "a2/c.abf, sweep 1"]
    assert labels(["/lab/c.abf"]) + labels(["c.abf", ""]) == ["c.abf", "c.abf", "recording 1"]


def test_a_long_line_keeps_its_extremes_and_its_gaps():
    x, y = np.arange(600_000.0), np.zeros(600_000)
    y[123_457], y[123_458], y[300_000:400_000] = 40, -90, np.nan
    _, ((panel,),) = canvas.panels(1, 1, 1.0)
    canvas.line(panel, x, y, "black")
    drawn_x, drawn_y = panel.lines[0].get_data()
    assert len(drawn_y) < 4000
    assert (np.nanmax(drawn_y), np.nanmin(drawn_y)) == (40, -90)
    assert np.isnan(np.interp(350_000, drawn_x, drawn_y))


def test_a_signal_with_a_slower_rate_is_drawn_whole():
    _, ((panel,),) = canvas.panels(1, 1, 1.0)
    canvas.line(panel, np.arange(100.0), np.where(np.arange(100) % 10, np.nan, 1), "black")
    assert panel.lines[0].get_ydata()[:91].tolist() == [1] * 91


def test_autocorrelation_of_an_autoregression():
    series = lfilter([1], [1, -0.6], np.random.default_rng(0).normal(size=(2, 50_000)))
    np.testing.assert_allclose(autocorrelation(list(series), 3), [0.6, 0.36, 0.216], atol=0.02)


def test_a_fit_imports_no_plotting():
    code = (
        "import sys, pmsossm.pipeline.assessment; print({'matplotlib', 'scipy', 'pint'} & set(sys.modules))"
    )
    assert (
        subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, timeout=60).stdout
        == "set()\n"
    )
