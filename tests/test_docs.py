"""Every Python block of the manual runs, and its links lead somewhere."""

import re
import shutil
import subprocess
import sys

import matplotlib.pyplot as plt
import pytest

from .helpers import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page):
    return re.findall(r"^```python\n(.*?)^```", page.read_text("utf-8"), re.MULTILINE | re.DOTALL)


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page)], ids=lambda p: p.name)
def test_the_code_of_a_page_runs_in_order(page, tmp_path, monkeypatch):
    if "import StatsForecast" in page.read_text("utf-8"):
        pytest.importorskip("statsforecast", reason="test_nixtla.py runs it, with the nixtla extra")
    if "from chronos" in page.read_text("utf-8"):
        pytest.skip("test_chronos.py runs it, with the chronos extra")
    monkeypatch.chdir(tmp_path)
    names = {"__name__": "__main__"}
    for block in blocks(page):
        exec(compile(block, page.name, "exec"), names)
    plt.close("all")
    assert len(names) > 2


def test_links_lead_to_files():
    links = [
        page.parent / target
        for page in PAGES
        for target in re.findall(r"\]\((?!http)([^)#]+)", page.read_text("utf-8"))
    ]
    assert links
    assert [link for link in links if not link.exists()] == []


def test_the_quick_start_runs_outside_the_checkout(tmp_path):
    shutil.copy(ROOT / "docs" / "examples" / "quickstart.py", tmp_path)
    command = [sys.executable, "quickstart.py"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True)
    assert "layer one alone" in done.stdout
    assert done.stderr == ""
    assert (tmp_path / "quickstart.png").read_bytes().startswith(b"\x89PNG")
