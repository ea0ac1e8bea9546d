import ast
import importlib
import re
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
BLOCKS = ["anova", "density", "indexsets", "solve", "spectral", "splines"]


def imported_modules(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, f"{path} has a relative import"
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


@pytest.mark.parametrize("block", BLOCKS)
def test_no_building_block_imports_another(block):
    paths = [*(ROOT / "toolkit" / block).glob("*.py"), *(ROOT / "toolkit").glob("_[a-z]*.py")]
    names = {name for path in paths for name in imported_modules(path)}
    parts = {name.split(".")[1] for name in names if name.startswith("toolkit.")}
    assert {part for part in parts if not part.startswith("_")} == {block}


@pytest.mark.parametrize(
    "name", ["toolkit", *(f"toolkit.{b}" for b in [*BLOCKS, "plot", "estimators"])]
)
def test_every_public_name_is_documented_and_in_the_reference(name):
    module = importlib.import_module(name)
    assert re.search(rf"automodule:: {name}\n +:members:", (ROOT / "docs" / "api.rst").read_text())
    assert all(getattr(module, public).__doc__ for public in module.__all__)


def test_extras_are_imported_only_when_used(tmp_path):
    extras = {"dask", "finufft", "matplotlib", "pandas", "sklearn"}
    code = f"import sys, toolkit; print(sorted({extras} & sys.modules.keys()))"
    assert subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path).strip() == b"[]"
