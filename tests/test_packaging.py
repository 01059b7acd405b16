import subprocess
import sys
import tomllib

import eabc_opt
from tests.conftest import ROOT


def test_every_package_is_listed_for_the_wheel():
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]["packages"]
    found = {
        ".".join(path.parent.relative_to(ROOT).parts).removeprefix("eabc_opt.")
        for top in ("eabc_opt", "adapters", "problems")
        for path in (ROOT / top).rglob("__init__.py")
    }
    assert {name.removeprefix("eabc_opt.") for name in listed} == found


def test_the_version_is_stated_alike():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    assert project["version"] == eabc_opt.__version__


def test_importing_and_help_load_nothing_heavy():
    script = """
import atexit, sys
atexit.register(lambda: print({"numpy", "sklearn", "pymoo", "matplotlib"} & set(sys.modules)))
sys.argv = ["eabc", "--help"]
import eabc_opt.cli
eabc_opt.cli.main()
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert "bench" in done.stdout and done.stdout.endswith("set()\n")


def test_minimize_loads_no_library_that_only_some_runs_need():
    later = {"joblib", "moocore", "scipy.spatial", "scipy.sparse", "scipy.special", "sklearn"}
    script = f"import sys; from eabc_opt import minimize; print({later} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "set()\n"
