"""The manual, tried as a new user would."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import autotune
from tests import doc_runner
from tests.shared import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
PROGRAMS = {"cortex-m": ["arm-none-eabi-gcc", "qemu-system-arm"], "cmake ": ["cmake"]}  # by the text that needs them


def slug(heading):
    return re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-")


@pytest.mark.slow
@pytest.mark.parametrize("page", [page for page in PAGES if doc_runner.blocks(page)], ids=lambda page: page.stem)
def test_every_command_and_snippet_runs(page, tmp_path):
    code = "".join(code for _, code in doc_runner.blocks(page))
    needed = ["bash", *(program for text, programs in PROGRAMS.items() if text in code for program in programs)]
    if missing := [program for program in needed if not shutil.which(program)]:
        pytest.skip(f"needs {', '.join(missing)}")
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    command = [sys.executable, doc_runner.__file__, page]
    done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout[-1500:] + done.stderr[-3000:]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_every_link_leads_somewhere(page):
    prose = doc_runner.BLOCK.sub("", page.read_text("utf-8"))
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose):
        file = page.parent / target if target else page
        assert file.exists(), target
        if anchor:
            assert anchor in map(slug, re.findall(r"^#+ (.+)", file.read_text("utf-8"), re.MULTILINE)), anchor


def test_the_readme_lists_every_page():
    readme = PAGES[0].read_text("utf-8")
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in readme] == []


def test_every_public_name_exists_and_is_documented():
    manual = (ROOT / "docs" / "python.md").read_text("utf-8")
    assert [name for name in autotune.__all__ if getattr(autotune, name).__name__ not in manual] == []
