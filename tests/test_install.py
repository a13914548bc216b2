"""Installed as a user would, the package tunes from a folder outside the checkout."""

import json
import os
import shutil
import subprocess
import sys

import pytest

from tests.shared import ROOT

pytestmark = pytest.mark.slow


def pip(*arguments):
    subprocess.run([sys.executable, "-m", "pip", *map(str, arguments), "-q", "--no-deps"], check=True)


def wheel(folder):
    pip("wheel", ROOT, "-w", folder)
    return next(folder.glob("*.whl"))


def git_url(folder):
    if not (shutil.which("git") and (ROOT / ".git").exists()):
        pytest.skip("needs git and a clone")
    return f"git+{ROOT.as_uri()}"


@pytest.mark.parametrize("source", [wheel, git_url])
def test_an_installed_copy_tunes_and_exports(source, tmp_path):
    pytest.importorskip("pip")
    site, work = tmp_path / "site", tmp_path / "work"
    pip("install", source(tmp_path), "--target", site)
    work.mkdir()

    def python(*arguments):
        environment = os.environ | {"PYTHONPATH": str(site)}
        return subprocess.check_output([sys.executable, *arguments], cwd=work, env=environment, text=True)

    assert python("-c", "import solvers; print(solvers.__file__)").startswith(str(site))
    python("-m", "autotune", "init")
    plan = json.loads(python("-m", "autotune", "problem.toml", "-o", "run", "--time-budget", "2", "--json"))
    assert plan["measured"]["max_error"] < 1e-5
    python("-m", "autotune", "export", "run", "--to", "c", "-o", "firmware")
    assert "mpc_solve" in (work / "firmware" / "mpc.h").read_text()
