"""Seeing each form, interpolation and assignment between meshes before Firedrake runs it.

Firedrake caches kernels, and a solver keeps its assemblers, so a check at their making would miss later changes.
"""

from collections.abc import Callable, Sequence
from typing import Any

import ufl
from firedrake import Function, supermeshing
from firedrake.assemble import ParloopFormAssembler
from firedrake.assign import Assigner

from fiat_blowup.families import blowup_degree

from .submeshes import check_same_place, check_same_side, is_contravariant
from .wrapping import wrap

BEFORE_RUNNING: list[Callable[[Any], None]] = []
"""Checks of each form, Slate tensor and interpolation, which are made every time that it is run."""
BEFORE_PREPARING: list[Callable[[Any, Sequence[Any]], None]] = []
"""Checks of each form and Slate tensor with its boundary conditions, which are made once. A solver makes them as it
is set up, where PETSc does not yet wrap their errors in its own."""
AFTER_INTEGRATING: set[Callable[[ufl.Form], ufl.Form]] = set()
"""Rewritings of each product of an integrand and a cell measure."""


def run_checks(operand: Any) -> None:
    """Make the checks ``BEFORE_RUNNING``."""
    for check in BEFORE_RUNNING:
        check(operand)


@wrap(ufl.Measure, "__rmul__")
def _integrate(ordinary: Callable, self: ufl.Measure, integrand: Any) -> Any:
    form = ordinary(self, integrand)
    for rewrite in AFTER_INTEGRATING if self.integral_type() == "cell" and isinstance(form, ufl.Form) else ():
        form = rewrite(form)
    return form


@wrap(ParloopFormAssembler, "__init__")
def _prepare(ordinary: Callable, self: ParloopFormAssembler, *arguments: Any, **options: Any) -> None:
    ordinary(self, *arguments, **options)
    for check in BEFORE_PREPARING:
        check(self._form, self._bcs)


@wrap(ParloopFormAssembler, "assemble")
def _assemble(ordinary: Callable, self: ParloopFormAssembler, *arguments: Any, **options: Any) -> Any:
    run_checks(self._form)
    return ordinary(self, *arguments, **options)


@wrap(Assigner, "_assign_multi_mesh")
def _assign(ordinary: Callable, self: Assigner, target: Function, subset: Any, sources: list, *arguments: Any) -> None:
    if is_contravariant(target.ufl_element()):
        meshes = target.function_space().mesh(), sources[0].function_space().mesh()
        check_same_place(*meshes)
        check_same_side(*meshes)
    ordinary(self, target, subset, sources, *arguments)


@wrap(supermeshing, "assemble_mixed_mass_matrix")
def _mixed_mass(ordinary: Callable, V_A: Any, V_B: Any) -> Any:
    """Refuse blow-up elements in a projection between meshes, which takes each basis to span its own restrictions."""
    if blowup_degree(V.ufl_element() for V in (V_A, V_B)):
        raise NotImplementedError(
            "Firedrake's projection between two meshes holds for polynomials only: interpolate a blow-up function "
            "instead, or project through a DG space on its own mesh"
        )
    return ordinary(V_A, V_B)
