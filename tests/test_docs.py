"""The docs' examples run, their links lead somewhere, and what is generated is up to date."""

import os
import re
import runpy
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import linksim

ROOT = Path(__file__).parents[1]
PAGES = {path.name: path for path in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]}


def blocks(name, *languages):
    found = re.findall(r"^```(\w*)\n(.*?)^```$", PAGES[name].read_text("utf-8"), re.M | re.S)
    return [(language, code) for language, code in found if language in languages]


@pytest.mark.parametrize(
    "name", [name for name in PAGES if name != "README.md" and blocks(name, "python", "sh")]
)
def test_a_pages_examples_run_in_order(name, tmp_path, monkeypatch):
    shutil.copytree(ROOT / "docs/tutorial", tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)
    names = {"__name__": "__main__"}
    for language, code in blocks(name, "python", "sh"):
        if language == "python":
            exec(compile(code, name, "exec"), names)
        else:
            done = subprocess.run(["bash", "-e", "-c", code], capture_output=True, text=True)
            assert done.returncode == 0, done.stderr


@pytest.mark.parametrize("name", PAGES)
def test_links_lead_to_files_and_headings(name):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", PAGES[name].read_text()):
        path = PAGES[name].parent / (target or name)
        assert path.exists(), target
        if anchor:
            titles = re.findall(r"^#+ (.*)", path.read_text("utf-8").lower(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", own).replace(" ", "-") for own in titles]


def test_the_scenario_reference_is_the_schemas(tmp_path):
    written = runpy.run_path(str(ROOT / "docs/generate.py"))["reference"]()
    assert PAGES["scenario.md"].read_text("utf-8") == written, "run docs/generate.py reference"
    (tmp_path / "s.toml").write_text(blocks("scenario.md", "toml")[0][1])
    assert linksim.load_scenario(tmp_path / "s.toml").pairs == ("dft/dft", "slepian/dft")


def test_every_public_name_exists_and_is_documented():
    for name in set(linksim.__all__) - {"__version__"}:
        assert getattr(linksim, name).__name__ == name
        assert f"`{name}" in PAGES["running.md"].read_text("utf-8")
