"""Prints the lowest version that pyproject.toml allows of each dependency, and of polars."""

import re
import tomllib
from pathlib import Path

project = tomllib.loads(Path("pyproject.toml").read_text())["project"]
polars = [each for each in project["optional-dependencies"]["dev"] if each.startswith("polars")]
for requirement in (*project["dependencies"], *polars):
    print(re.sub(r">=([^,]+).*", r"==\1", requirement))
