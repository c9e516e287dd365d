"""Every example runs, and so does the code in the README and the manual."""

import re
import runpy
from pathlib import Path

import pytest
from matplotlib import pyplot

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]

pytestmark = pytest.mark.filterwarnings("ignore:FigureCanvasAgg is non-interactive")


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    yield
    pyplot.close("all")


def code_of(page):
    return "\n".join(re.findall(r"^```python\n(.*?)^```", page.read_text("utf-8"), re.S | re.M))


@pytest.mark.parametrize("script", sorted(ROOT.glob("examples/*.py")), ids=lambda path: path.stem)
def test_an_example_runs_and_reports(script, capsys):
    runpy.run_path(str(script), run_name="__main__")
    printed = capsys.readouterr().out
    assert printed
    assert not re.search(r"\bnan\b", printed)


@pytest.mark.parametrize("page", [page for page in PAGES if code_of(page)], ids=lambda p: p.stem)
def test_a_pages_code_runs_and_prints_what_the_page_shows(page, capsys):
    exec(compile(code_of(page), str(page), "exec"), {"__name__": "page"})
    printed = capsys.readouterr().out
    for shown in re.findall(r"^```text\n(.*?)^```", page.read_text("utf-8"), re.S | re.M):
        assert shown in printed


@pytest.mark.parametrize("page", PAGES, ids=lambda p: p.stem)
def test_each_plot_on_a_page_has_a_picture_of_its_own(page):
    """MyST counts afresh in each block of reStructuredText, so unnamed plots share one file."""
    pattern = r"^\.\. plot::\n(?: +:filename-prefix: (\w+))?"
    names = re.findall(pattern, page.read_text("utf-8"), re.M)
    assert len(set(names)) == len(names)
