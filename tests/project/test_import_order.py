"""The kernels must be right in any order of imports, and never come from another version of the package."""

import shutil
import sys

from helpers import ROOT, run

LATE_FIREDRAKE = """
import finat.ufl, ufl, fiat_blowup
from finat.element_factory import create_element
element = finat.ufl.FiniteElement("bP", ufl.triangle, 1)
create_element(element)
from firedrake import *
import firedrake_blowup
f = Function(FunctionSpace(UnitTriangleMesh(), element))
f.dat.data[0] = 1
g = Function(f.function_space()).interpolate(SpatialCoordinate(f.function_space().mesh())[0])
print(round(assemble(inner(grad(f), grad(f)) * dx), 7), round(g.dat.data.sum(), 7))
"""

OTHER_VERSION = """
from . import finat_elements, rule_choice
rule_choice.default_vertex_weight = lambda degree: 5
tables = finat_elements.BlowupFiatElement._limits_and_weights.func
finat_elements.BlowupFiatElement._limits_and_weights = property(lambda self: (tables(self)[0], 2 * tables(self)[1]))
"""


def test_kernels_hold_for_an_early_element_and_are_compiled_again_for_another_version(tmp_path):
    shutil.copytree(ROOT / "fiat_blowup", tmp_path / "fiat_blowup")
    environment = {"FIREDRAKE_TSFC_KERNEL_CACHE_DIR": str(tmp_path / "kernels"), "PYTHONPATH": f"{tmp_path}:{ROOT}"}
    result = run(sys.executable, "-c", LATE_FIREDRAKE, env=environment, cwd=tmp_path)
    assert result.stdout.split() == ["1.5", "2.0"], result.stderr

    with open(tmp_path / "fiat_blowup" / "__init__.py", "a") as source:
        source.write(OTHER_VERSION)
    result = run(sys.executable, "-c", LATE_FIREDRAKE, env=environment, cwd=tmp_path)
    energy, total = map(float, result.stdout.split())
    assert energy > 2 and total == 4
