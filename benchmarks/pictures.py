"""Redraw the manual's pictures, by running the code of the pages that show them."""

import re
import shutil
import tempfile
from contextlib import chdir
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt

DOCS = Path(__file__).resolve().parents[1] / "docs"
FIGURES = DOCS / "figures"


def blocks(page: Path, language: str = "python") -> list[str]:
    fenced = rf"^```{language}\n(.*?)^```"
    return re.findall(fenced, page.read_text("utf-8"), re.MULTILINE | re.DOTALL)


def run_page(page: Path) -> dict[str, Any]:
    """Run a page's Python blocks in order, and return the names that they define."""
    names: dict[str, Any] = {"__name__": "__main__"}
    for block in blocks(page):
        exec(compile(block, page.name, "exec"), names)
    plt.close("all")
    return names


def main() -> None:
    for page in sorted(DOCS.rglob("*.md")):
        text = page.read_text("utf-8")
        shown = [
            name for name in re.findall(r'savefig\("(.+?)"', text) if f"figures/{name}" in text
        ]
        if not shown:
            continue
        with tempfile.TemporaryDirectory() as folder, chdir(folder):
            try:
                run_page(page)
            except ModuleNotFoundError as error:
                print(f"Skipped {page.name}: {error}")
                continue
            for name in shown:
                print(f"Drew {shutil.copy(name, FIGURES)}")


if __name__ == "__main__":
    main()
