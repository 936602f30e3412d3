"""Imports point one way, and the public names are all documented."""

import ast
import inspect
from pathlib import Path

import pytest

import bayescure as bc

LAYERS = [
    {"_locks", "_permissions", "_process", "_choices", "_help", "_syntax", "_manual"},
    {"_public", "_version", "errors", "_files", "_parallel", "_compat"},
    {"files", "_publishing"},
    {"data", "datasets"},
    {"core"},
    {"bayes", "frequentist"},
    {"results", "audit"},
    {"models", "distributions"},
    {"competing"},
    {"checks", "simulation"},
    {"reporting"},
    {"plot", "tables", "plans"},
    {"__init__"},
    {"cli"},
    {"__main__"},
]
LEVEL = {name: level for level, names in enumerate(LAYERS) for name in names}


def imported(path):
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.ImportFrom | ast.Import):
            prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
            names = (f"{prefix}{alias.name}.__init__".split(".") for alias in node.names)
            yield from (name[1] for name in names if name[0] == "bayescure")


def test_imports_point_down():
    package = Path(bc.__file__).parent
    for path in package.rglob("*.py"):
        own = path.relative_to(package).parts[0].removesuffix(".py")
        for other in imported(path):
            assert other == own or LEVEL[other] < LEVEL[own], f"{path} imports {other}"


@pytest.mark.parametrize("module", [bc, bc.checks, bc.plot, bc.tables, bc.simulation, bc.datasets])
def test_every_public_name_has_a_docstring_and_is_in_the_reference(module):
    reference = (Path(__file__).parents[1] / "docs" / "api.md").read_text("utf-8")
    for name in set(module.__all__) - {"__version__"}:
        item = getattr(module, name)
        members = {name: item}
        if item in (bc.MixtureCure, bc.Posterior, bc.Estimate, bc.Prior):
            members |= {k: v for k, v in inspect.getmembers(item) if not k.startswith("_")}
        for key, member in members.items():
            assert inspect.getdoc(member), key
            assert key in reference, key
