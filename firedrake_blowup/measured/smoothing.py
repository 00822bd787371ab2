"""A low-pass filter for tangent fields, in the eigenfields of the Bochner Laplacian L, without computing any.

One implicit step of the heat equation, S = inv(1 + length^2 L), multiplies the mode of the eigenvalue lambda by
s = 1 / (1 + x), with x = length^2 lambda. Where a surface curves even the smoothest field has lambda > 0, so that step
shrinks it by the share x. The filter is instead

    10 S^3 - 15 S^4 + 6 S^5,

the polynomial that rises from 0 to 1 with two zero derivatives at both ends. Its gain is 1 - 10 x^3 for small x, 1/2
at x = 1, and 10 / x^3 for large x. It takes one factorisation and five solves.
"""

from __future__ import annotations

from numbers import Real
from typing import Any

from firedrake import Function

from .. import progress
from ..bochner.operator import BochnerLaplacian
from ..bochner.products import interpolant, mesh_degree_metric
from ..surface.triangles import SIZES

POLYNOMIAL = 6, -15, 10, 0, 0
"""The coefficients of S^5 down to S."""


def smooth_field(u: Any, length: float, degree: int | None = None, curvature: str | None = None) -> Function:
    """Take the detail below a length out of a tangent field.

    Vectors are compared by parallel transport along the surface, so a fold or a bend changes nothing. A wave of the
    wavelength ``2 pi length`` keeps half its amplitude, one three times as long 99%, and one a third as long 1%.
    A boundary is free: the field neither vanishes nor turns there.

    :arg u: a vector Function or UFL expression, of which the tangential part is used.
    :arg length: in the units of the mesh. It is about the standard deviation of a Gaussian blur of the same strength.
    :arg degree: that of the result. By default it is that of a Function, and 2 for an expression.
    :arg curvature: the curvature model; see :func:`bochner_eigenpairs`.
    :returns: the smooth field, as a Function of the broken space of vectors with components in ``bDG``.
    :raises ValueError: if ``length`` is not positive, or ``u`` is no finite vector field.
    """
    check_length(length)
    mesh, degree, metric = mesh_degree_metric(u, degree)
    with progress.shown():
        operator = BochnerLaplacian(mesh, degree, curvature, metric=metric)
        given = interpolant(u, operator.space.host)
        c = 1 / float(length) ** 2
        result = Function(given.function_space())
        for step, coefficient in enumerate(POLYNOMIAL, 1):  # Horner's scheme
            progress.stage(f"smoothing: step {step} of {len(POLYNOMIAL)}")
            result = operator.solve(Function(given.function_space()).assign(c * result + c * coefficient * given), c)
    return result


def check_length(length: Any, name: str = "length") -> None:
    """Raise a ValueError with the ``name`` unless a ``length`` is a positive number whose square has an inverse."""
    if not isinstance(length, Real) or isinstance(length, bool) or not SIZES[0] <= float(length) <= SIZES[1]:
        raise ValueError(f"{name} must be a positive number, in the units of the mesh, not {length!r}")
