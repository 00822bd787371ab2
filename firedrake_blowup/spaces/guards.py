"""Refusing the forms that Firedrake would assemble, but wrongly.

Before each assembly and each interpolation, four things are refused: a contravariant blow-up element on cells whose
orientations disagree, a connection whose mesh or metric has changed, a shape derivative that UFL cannot take, and an
operator on forms that are not conforming.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import ufl
from ufl.algorithms import extract_arguments, extract_coefficients
from ufl.classes import CoordinateDerivative

from fiat_blowup.families import blowup_parts, family_of, tangent_parts

from .. import internals
from ..adjoint.taping import GeometricData
from ..mesh.orientation import check_oriented
from .conformity import check_conforming


def _functions(operand: Any) -> list[Any]:
    """The arguments and coefficients of an expression, a form, an interpolation or a Slate tensor."""
    if isinstance(operand, ufl.Interpolate):
        dual, expression = operand.argument_slots()
        return [dual, *_functions(expression)]
    if isinstance(operand, ufl.core.expr.Expr):
        return [*extract_arguments(operand), *extract_coefficients(operand)]
    return [*operand.arguments(), *operand.coefficients()]


def _blowup_elements(operand: Any) -> Iterator[tuple[Any, Any]]:
    """Each blow-up element, with its mesh."""
    for function in _functions(operand):
        for V in function.function_space():
            yield from ((part, V.mesh()) for part in blowup_parts(V.ufl_element()))


def tangent_families(operand: Any) -> set[str]:
    """Which of the families ``"bT"``, ``"bQ"`` and ``"bTT"`` occur in an ``operand``: an expression or a form."""
    families = (family_of(part) for element, _ in _blowup_elements(operand) for part in tangent_parts(element))
    return {family.short_name for family in families if family}


def _check(operand: Any) -> None:
    """Raise an error for a form or an interpolation that would give a wrong result."""
    for element, mesh in _blowup_elements(operand):
        if internals.is_contravariant(element):
            check_oriented(mesh)
    for function in _functions(operand):
        if isinstance(function, GeometricData) and function.snapshot:
            function.snapshot.check_unchanged("Connection")
    for integral in operand.integrals() if isinstance(operand, ufl.Form) else ():
        if isinstance(integrand := integral.integrand(), CoordinateDerivative):
            _check_shape_derivative(integrand)


def _check_shape_derivative(integrand: CoordinateDerivative) -> None:
    """Refuse a shape derivative of anything that follows the cells in a way that UFL does not see."""
    while isinstance(integrand, CoordinateDerivative):  # the direction's own element does no harm
        integrand = integrand.ufl_operands[0]
    if families := tangent_families(integrand):
        cause = f"the basis of {min(families)} follows the edges of each cell"
    elif any(isinstance(function, GeometricData) for function in _functions(integrand)):
        cause = "the spread curvature, or that of the normals, follows the angles of each cell"
    else:
        return
    raise NotImplementedError(
        f"this form has no shape derivative in UFL, which cannot see that {cause}. "
        "Take differences, on meshes with moved coordinates"
    )


def enable_guards() -> None:
    """Install these checks."""
    internals.BEFORE_RUNNING.append(_check)
    internals.BEFORE_PREPARING.append(check_conforming)
