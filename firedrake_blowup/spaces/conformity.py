"""Refusing the forms that need more continuity than a bare ``bN1curl`` or ``bN1div`` space has.

Firedrake glues their cells across facets only. A form can then circulate around a vertex or an edge, or flow out of it,
and its curl or divergence does not see that. So an operator that differentiates it has false kernels, and tends to a
wrong limit. The missing conditions are sums over several cells, which no element can state: see :mod:`.form_space`.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

import ufl
from firedrake import FunctionSpace, MeshGeometry
from firedrake.functionspaceimpl import WithGeometry
from ufl.algorithms import expand_derivatives, extract_arguments
from ufl.algorithms.analysis import extract_type
from ufl.classes import Grad

from fiat_blowup.families import form_parts

from .. import internals
from ..parallel import count

HOST = "forms of a BlowupComplex"
"""The name of a space whose matrices a ``FormSpace`` goes on to restrict to the conforming forms."""


def check_conforming(operand: Any, bcs: Sequence[Any]) -> None:
    """Refuse an operator, or its action, that differentiates a test or trial function of a bare space. Collective.

    :arg operand: a UFL form or a Slate tensor.
    :arg bcs: the boundary conditions that it is assembled with.
    """
    spaces = [argument.function_space() for argument in operand.arguments()]
    bare = [V for W in spaces for V in W if _is_bare(V) and (bcs or len(W) > 1 or V.name != HOST)]
    if len(spaces) == 1:  # a load is right on any space, and only a residual or an action holds an unknown
        bare = [V for V in bare if V.ufl_element() in _elements(operand.coefficients())]
    for V in bare:
        if _lacks_conditions(V.mesh(), bool(bcs)) and any(_differentiates(form, V) for form in _forms(operand)):
            raise ValueError(
                f"this form differentiates a bare space of {form_parts(V.ufl_element())[0].family()} forms, which is "
                "not conforming at the vertices, so its solutions would be wrong. Use the trial_function, "
                "test_function, assemble, solve and eigenpairs of BlowupComplex(mesh).space(k). "
                "For cell matrices, take the BrokenElement"
            )


def _is_bare(V: WithGeometry) -> bool:
    return bool(form_parts(V.ufl_element())) and not V.finat_element.is_dg()


def _elements(functions: Sequence[Any]) -> list[Any]:
    return [V.ufl_element() for function in functions for V in function.function_space()]


def _forms(operand: Any) -> Iterator[ufl.Form]:
    """A form itself, or those that a Slate tensor is made of."""
    if isinstance(form := getattr(operand, "form", operand), ufl.Form):
        yield form
    for part in getattr(operand, "operands", ()):
        yield from _forms(part)


def _differentiates(form: ufl.Form, V: WithGeometry) -> bool:
    """Whether a form has a derivative of a test or trial function with the element of V."""
    gradients = (node for block in internals.blocks_of(form) for node in extract_type(expand_derivatives(block), Grad))
    return any(V.ufl_element() in _elements(extract_arguments(node)) for node in gradients)


def _lacks_conditions(mesh: MeshGeometry, fixed: bool) -> bool:
    """Whether a mesh has a face around which the forms must sum to zero.

    That is an inner face of codimension 2. With ``fixed`` boundary values, any that two cells share may be one.
    """
    faces = FunctionSpace(mesh, "CR" if fixed else "CG" if mesh.topological_dimension == 2 else "N1curl", 1)
    return faces.dim() > count(mesh.comm, faces.boundary_nodes("on_boundary") < faces.node_set.size)
