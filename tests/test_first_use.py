"""The cache of compiled loops, on a copy of the package whose sources can be changed."""

import importlib.metadata
import os
import shutil
import subprocess
import sys

import pytest

import o2cp_sklearn

from .helpers import ROOT

# Only `common` is copied, under an empty package, so that a process starts quickly.
LOOP = """
from .common.arrays import LAG_ROWS
from .common.compiling import compiled

@compiled
def limit():
    return LAG_ROWS
"""
CALL = """
import sys
sys.stderr.isatty = lambda: {terminal}
from o2cp_sklearn.loop import limit
print(limit(), "compiled" if limit.stats.cache_misses else "cached")
"""


@pytest.fixture
def package(tmp_path):
    folder = tmp_path / "o2cp_sklearn"
    ignored = shutil.ignore_patterns("__pycache__")
    shutil.copytree(ROOT / "o2cp_sklearn" / "common", folder / "common", ignore=ignored)
    (folder / "__init__.py").touch()
    (folder / "loop.py").write_text(LOOP)
    return folder


def call(package, terminal=False):
    env = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"}
    env |= {"PYTHONDONTWRITEBYTECODE": "1", "XDG_CACHE_HOME": str(package.parent / "home")}
    command = [sys.executable, "-c", CALL.format(terminal=terminal)]
    done = subprocess.run(
        command, cwd=package.parent, env=env, capture_output=True, text=True, check=True
    )
    return done.stdout.strip(), done.stderr


def test_a_change_in_another_file_is_compiled_and_only_a_terminal_hears_of_it(package):
    assert call(package) == ("30 compiled", "")
    assert call(package, terminal=True) == ("30 cached", "")
    arrays = package / "common" / "arrays.py"
    arrays.write_text(arrays.read_text().replace("LAG_ROWS = 30", "LAG_ROWS = 31"))
    result, said = call(package, terminal=True)
    assert result == "31 compiled"
    assert len(said.splitlines()) == 1
    assert "compiling" in said


@pytest.mark.slow
def test_a_damaged_file_is_compiled_again(package):
    call(package)
    (file,) = (package / "__pycache__").iterdir()
    whole = file.read_bytes()
    for damaged in (whole[:100], whole[:500] + bytes(50) + whole[550:]):
        file.write_bytes(damaged)
        assert call(package) == ("30 compiled", "")
    assert call(package) == ("30 cached", "")


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="the user's cache folder is set the Linux way")
def test_a_package_that_cannot_be_written_to_caches_in_the_users_folder(package):
    (package / "__pycache__").touch()  # which stops even root
    assert [call(package)[0] for _ in range(2)] == ["30 compiled", "30 cached"]


UNUSED_LOOPS = """
import runpy, sys
runpy.run_module("o2cp_sklearn.precompile", run_name="__main__")
modules = [module for name, module in sys.modules.items() if name.startswith("o2cp_sklearn")]
loops = {each for module in modules for each in vars(module).values() if hasattr(each, "py_func")}
inner = {name for loop in loops for name in loop.py_func.__code__.co_names}  # cached in callers
print(len(loops), *{loop.__name__ for loop in loops if not loop.signatures} - inner)
"""


@pytest.mark.slow
def test_the_command_for_images_runs_every_loop():
    count, *unused = subprocess.check_output([sys.executable, "-c", UNUSED_LOOPS], cwd=ROOT).split()
    assert int(count) > 40
    assert not unused


def test_the_version_is_the_installed_one():
    assert o2cp_sklearn.__version__ == importlib.metadata.version("o2cp-sklearn")
