"""Imports go one way."""

import ast
from pathlib import Path

import pytest

import svdspect

ROOT = Path(svdspect.__file__).parent
ORDER = [
    "physics",
    "linalg",
    "systems",
    "regularizers",
    "reconstruction",
    "noise",
    "studies",
    "io",
    "report",
    "cli",
]


def imported_packages(path):
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.Import | ast.ImportFrom):
            for alias in node.names:
                parts = [*(getattr(node, "module", None) or "").split("."), *alias.name.split(".")]
                parts = list(filter(None, parts))
                if parts[0] == "svdspect" and parts[1:2] and parts[1] in ORDER:
                    yield parts[1]


@pytest.mark.parametrize("package", ORDER)
def test_a_package_imports_only_those_above_it(package):
    used = {name for path in (ROOT / package).rglob("*.py") for name in imported_packages(path)}
    assert used
    assert used <= set(ORDER[: ORDER.index(package) + 1])


def test_the_shared_modules_import_no_package():
    assert not [name for path in ROOT.glob("[!_]*.py") for name in imported_packages(path)]
