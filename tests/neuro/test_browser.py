"""The report and a batch's overview in Chromium, on a phone's width and a desktop's."""

import html
import json
import re
import shutil
import subprocess
import urllib.parse

import pytest

from pmsossm.reporting.overview import PAGE, Cell, report_name, write_overview
from pmsossm.reporting.report import write_report
from tests.neuro.results import made_up_result

BROWSER = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
pytestmark = pytest.mark.skipif(not BROWSER, reason="Chromium is not installed")
NAME, MARKUP = 'a "b" <i>&µ #1?.toml', "<script>document.title = 'ran'</script><img src=x>"
# The pages allow no script, so another holds them in a frame, and follows the link to the report.
PROBE = """<!DOCTYPE html><pre id=found></pre><iframe id=frame height=800></iframe><script>
const loaded = act => new Promise(done => { frame.onload = done; act(); });
function look() {
  const page = frame.contentDocument, all = what => [...page.querySelectorAll(what)];
  all("summary").forEach(each => each.click());
  const spill = [380, 1300].map(width => {
    frame.width = width;
    return page.documentElement.scrollWidth - page.documentElement.clientWidth;
  });
  return {
    spill, title: page.title, text: page.body.innerText, standard: page.compatMode == "CSS1Compat",
    styled: frame.contentWindow.getComputedStyle(page.body).maxWidth,
    images: all("img").map(each => each.naturalWidth), foreign: all("script, i").length,
    anchors: all("nav a").map(each => Boolean(page.getElementById(each.hash.slice(1)))),
  };
}
(async () => {
  await loaded(() => frame.src = "PAGE");
  const overview = look();
  await loaded(() => frame.contentDocument.querySelector("td a").click());
  found.textContent = JSON.stringify([overview, look()]);
})();
</script>"""
OFFLINE = ["--disable-background-networking", "--no-proxy-server", "--host-resolver-rules=MAP * ~NOTFOUND"]


def test_the_overview_leads_to_a_report_and_both_show_whole(tmp_path):
    result = made_up_result(tmp_path / "fit.h5", free=12, text=MARKUP)
    write_report(result, tmp_path / report_name(NAME))
    cells = [Cell.of(NAME, result), Cell("b.toml", "failed", MARKUP + "x" * 300), Cell("c.toml", "waiting")]
    write_overview(cells, tmp_path, tmp_path)
    (tmp_path / "probe.html").write_text(PROBE.replace("PAGE", urllib.parse.quote(PAGE)))
    flags = ["--headless", "--no-sandbox", "--disable-gpu", "--allow-file-access-from-files", *OFFLINE]
    flags += [f"--user-data-dir={tmp_path / 'profile'}", "--virtual-time-budget=20000", "--dump-dom"]
    ended = subprocess.run(
        [BROWSER, *flags, tmp_path / "probe.html"], capture_output=True, text=True, timeout=200
    )
    found = re.search(r'<pre id="found">(.+?)</pre>', ended.stdout, re.DOTALL)
    assert found, ended.stderr[-2000:]
    overview, report = json.loads(html.unescape(found[1]))
    assert overview["title"].startswith("Fits of") and NAME in overview["text"]
    assert report["title"].startswith("fit.h5") and "[observations.V]" in report["text"]
    for page in (overview, report):
        assert (page["spill"], page["foreign"], page["standard"], page["styled"]) == (
            [0, 0],
            0,
            True,
            "1100px",
        )
        assert min(page["images"]) > 1000 and len(page["anchors"]) >= 3 and all(page["anchors"])
        assert MARKUP in page["text"]
