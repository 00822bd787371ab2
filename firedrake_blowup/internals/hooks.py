"""Seeing each form, interpolation and assignment between meshes before Firedrake runs it.

Firedrake caches kernels, and a solver keeps its assemblers, so a check at their making would miss later changes.
"""

from collections.abc import Callable, Sequence
from typing import Any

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


def run_checks(operand: Any) -> None:
    """Make the checks ``BEFORE_RUNNING``."""
    for check in BEFORE_RUNNING:
        check(operand)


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
