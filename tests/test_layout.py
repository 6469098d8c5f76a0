"""A folder imports only from those below it."""

import ast
import subprocess
import sys

import pytest

from tests.support import ROOT

ORDER = "__main__ cli __init__ api report study verify inference engine emitters targets readers growth data".split()
ORDER += "workers rscript extras model".split()
SOURCES = sorted([*(ROOT / "jbspec").rglob("*.py"), *(ROOT / "emitters").rglob("*.py")])


def imported_parts(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            dotted = [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0 or ROOT / "emitters" in path.parents, "only emitters import relatively"
            dotted = [f"{node.module}.{alias.name}" for alias in node.names if node.level == 0]
        else:
            continue
        yield from (name.split(".")[1] for name in dotted if name.startswith("jbspec."))


@pytest.mark.parametrize("path", SOURCES, ids=lambda path: str(path.relative_to(ROOT)))
def test_imports_point_down(path):
    parts = path.relative_to(ROOT).with_suffix("").parts
    own = parts[1] if parts[0] == "jbspec" else "emitters"
    allowed = {*ORDER[ORDER.index(own) :], "__version__"} - {"emitters"}
    assert set(imported_parts(path)) - allowed == set()


def test_the_ir_and_the_engine_load_no_heavy_library():
    probe = "import sys, jbspec.engine.estimate, jbspec.model.validate; print({'pandas', 'scipy'} & set(sys.modules))"
    assert subprocess.run([sys.executable, "-c", probe], capture_output=True, text=True).stdout == "set()\n"
