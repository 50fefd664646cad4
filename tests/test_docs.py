"""Every Python block of the manual runs and prints what it shows, and its links lead somewhere."""

import re
import shutil
import subprocess
import sys

import griffe
import pytest

import o2cp_sklearn
from benchmarks.pictures import DOCS, blocks, run_page
from o2cp_sklearn import methods, metrics, objectives, plotting

from .helpers import ROOT

PAGES = [ROOT / "README.md", ROOT / "CHANGELOG.md", *sorted(DOCS.rglob("*.md"))]


def decimals(text):
    return [float(number) for number in re.findall(r"\d+\.\d+", text)]


@pytest.mark.parametrize(
    "page", [page for page in PAGES if blocks(page)], ids=lambda page: page.name
)
def test_the_code_of_a_page_runs_in_order(page, tmp_path, monkeypatch, capsys):
    if "import StatsForecast" in page.read_text("utf-8"):
        pytest.importorskip("statsforecast", reason="test_nixtla.py runs it, with the nixtla extra")
    if "from chronos" in page.read_text("utf-8"):
        pytest.skip("test_chronos.py runs it, with the chronos extra")
    monkeypatch.chdir(tmp_path)
    assert len(run_page(page)) > 2
    if shown := "".join(blocks(page, "text")):
        # The last digit may differ between machines.
        expected = pytest.approx(decimals(shown), abs=0.021, rel=0.005)
        assert decimals(capsys.readouterr().out) == expected


def test_links_lead_to_files():
    """MkDocs checks the manual's anchors too, but does not read the README."""
    links = [
        page.parent / target
        for page in PAGES
        for target in re.findall(r"(?:\]\(|src=\")(?!http)([^)#\"]+)", page.read_text("utf-8"))
    ]
    assert links
    assert [link for link in links if not link.exists()] == []


@pytest.mark.parametrize("module", [o2cp_sklearn, methods, metrics, objectives, plotting])
def test_the_reference_names_all_that_is_public(module):
    reference = "".join(page.read_text("utf-8") for page in (DOCS / "reference").glob("*.md"))
    assert [name for name in module.__all__ if not re.search(rf"[`.]{name}\b", reference)] == []


def parameter_entries(*extensions):
    """The entries of every docstring's "Parameters", by the path of its class or function."""
    options = {"docstring_parser": "numpy", "extensions": griffe.load_extensions(*extensions)}
    left, entries = [griffe.load("o2cp_sklearn", search_paths=[ROOT], **options)], {}
    while left:
        each = left.pop()
        left += [member for member in each.members.values() if not member.is_alias]
        for section in each.docstring.parsed if each.docstring else []:
            if section.kind == "parameters":
                entries[each.path] = section.value
    return entries


def test_the_reference_shows_every_parameter_as_its_docstring_writes_it():
    plain, shown = parameter_entries(), parameter_entries(DOCS / "parameters_as_written.py")
    for path, entries in plain.items():
        assert ", ".join(e.name for e in shown[path]) == ", ".join(e.name for e in entries)
    table = shown["o2cp_sklearn.table.calibrator.TableCalibrator"]
    kinds = {entry.name: (entry.annotation, entry.default) for entry in table}
    assert kinds["time_col, target_col, cutoff_col"] == ("str", None)
    assert kinds["pooling"] == ('{"auto", "global", "local"}, default="auto"', None)


@pytest.mark.slow
def test_the_quick_start_runs_outside_the_checkout_and_covers(tmp_path):
    shutil.copy(DOCS / "examples" / "quickstart.py", tmp_path)
    command = [sys.executable, "quickstart.py"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True)
    coverage_by_step = re.findall(r"^\d +(\S+) +\S+$", done.stdout, re.MULTILINE)
    assert list(map(float, coverage_by_step)) == pytest.approx([0.9] * 6, abs=0.04)
    assert done.stderr == ""
    assert (tmp_path / "quickstart.png").read_bytes().startswith(b"\x89PNG")
