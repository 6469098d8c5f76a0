"""Runs the examples of every page, in order, in a folder that holds the demo's output.

A block with a title is saved under that name. Python blocks share one namespace per page, and each line of an `sh`
block must succeed. Blocks in other languages show output, or steps that cannot run here.
"""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from ruamel.yaml import YAML

from tests.support import ROOT, SHARED, run_cli

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r'^```(\w*)(?: title="([^"]+)")?\n(.*?)^```', re.DOTALL | re.MULTILINE)
REQUIREMENTS = {
    r"ecls\.csv": pytest.mark.shared,
    r"--with openmx|--allow-r|allow_r|Rscript": pytest.mark.needs_r("OpenMx", "jsonlite"),
    r"--with lavaan": pytest.mark.needs_r("lavaan", "jsonlite"),
    r"--with semopy": pytest.mark.needs("semopy"),
    r"jbspec[ .]diagram": pytest.mark.needs("pygraphviz"),
}


def with_marks(page):
    blocks = BLOCK.findall(page.read_text(encoding="utf-8"))
    code = "".join(body for language, title, body in blocks if title or language in ("sh", "python"))
    return pytest.param(page, id=page.stem, marks=[mark for use, mark in REQUIREMENTS.items() if re.search(use, code)])


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    folder = tmp_path_factory.mktemp("docs") / "demo"
    assert run_cli("demo", "--out", folder).status == 0
    return folder


@pytest.mark.parametrize("page", [with_marks(page) for page in PAGES])
def test_examples_run(page, demo, tmp_path, monkeypatch):
    shutil.copytree(demo, tmp_path / "demo")
    text = page.read_text(encoding="utf-8")
    if "ecls.csv" in text and SHARED.is_dir():
        (tmp_path / "ecls.csv").symlink_to(SHARED / "data" / "ecls.csv")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)
    namespace = {}
    for language, title, body in BLOCK.findall(text):
        if title:
            Path(title).write_text(body, encoding="utf-8")
        elif language == "yaml":
            YAML(typ="safe").load(body)
        elif language == "python":
            exec(compile(body, page.name, "exec"), namespace)
        elif language == "sh":
            for line in body.replace("\\\n", " ").splitlines():
                done = subprocess.run(line, shell=True, capture_output=True, text=True)
                assert done.returncode == 0, f"{line}\n{done.stdout}\n{done.stderr}"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links_lead_somewhere(page):
    prose = BLOCK.sub("", page.read_text(encoding="utf-8"))
    targets = re.findall(r"\]\((?!https?:|#)([^)#\s]+)[^)]*\)", prose)
    assert [target for target in targets if not (page.parent / target).exists()] == []
