"""Imports flow one way."""

import ast
from graphlib import TopologicalSorter

import pytest
from helpers import ROOT

pytestmark = pytest.mark.quick

STEPS = [
    *("errors", "progress", "scratch", "internals", "parallel"),
    *("surface", "inputs", "mesh", "adjoint"),
    *("solvers", "solvers.multilevel", "solvers.eigen"),
    *("spaces", "output", "complex", "bochner", "adaptivity", "eigenpairs", "fields", "measured", "flow"),
]
LAYERS = [
    "fiat_blowup",
    *(f"firedrake_blowup.{step}" for step in STEPS),
    "firedrake_blowup",
    "firedrake_blowup.cli",
]
FILES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
    for package in ("fiat_blowup", "firedrake_blowup")
    for path in (ROOT / package).rglob("*.py")
}


def imports(path):
    """The project's modules that a file imports, inside functions and for annotations too."""
    package, found = path.relative_to(ROOT).parts[:-1], set()
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            found |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            above = package[: len(package) + 1 - node.level] if node.level else ()
            module = ".".join([*above, *filter(None, [node.module])])
            found |= {name if (name := f"{module}.{alias.name}") in FILES else module for alias in node.names}
    return found & FILES.keys()


def layer(module):
    return LAYERS.index(max((name for name in LAYERS if f"{module}.".startswith(f"{name}.")), key=len))


def test_a_module_imports_only_from_its_own_step_and_earlier_ones():
    assert [(a, b) for a, path in FILES.items() for b in imports(path) if layer(b) > layer(a)] == []


def test_only_loading_and_the_command_import_the_inputs():
    users = {a for a, path in FILES.items() for b in imports(path) if ".inputs" in b and ".inputs" not in a}
    loading = {f"firedrake_blowup.mesh.{name}" for name in ("loading", "defined", "intrinsic", "recovery")}
    assert {user for user in users if ".cli." not in user} == loading


def test_there_is_no_circle():
    order = TopologicalSorter({module: imports(path) for module, path in FILES.items()}).static_order()
    assert set(order) == set(FILES)


@pytest.mark.parametrize("step", [step for step in STEPS[5:] if FILES[f"firedrake_blowup.{step}"].stem == "__init__"])
def test_each_folder_says_what_goes_in_and_what_comes_out(step):
    text = ast.get_docstring(ast.parse(FILES[f"firedrake_blowup.{step}"].read_text()))
    assert "In: " in text and "Out: " in text
