"""Finite-part quadrature for functions that are smooth on the blow-up, or have poles on its new faces.

The simplex is cut into one sector per ordering lambda_a >= lambda_b >= ..., with coordinates
s_1 = 1 - lambda_a, s_2 = 1 - lambda_b / s_1, and so on. In them an integrand, times the Jacobian, is
smooth but for poles at s_j = 0. Their divergent integrals over (0, 1) are *defined*: that of 1 / s as
the vertex weight w, and that of 1 / s^2, which only tetrahedra and normal derivatives on edges meet,
by :func:`double_pole_value`.
"""

from __future__ import annotations

from itertools import permutations
from math import factorial, isfinite

import numpy as np
from FIAT.quadrature import QuadratureRule
from FIAT.reference_element import Simplex
from numpy.polynomial import legendre

POLE_ORDERS = {1: (2,), 2: (1, 0), 3: (2, 1, 0)}
"""By dimension: the order of the pole at each s_j = 0."""
PROBES = {0: (), 1: (1e-4, 2e-4), 2: (3e-4, 6e-4, 9e-4)}
"""By the order of a pole: the nodes that measure it, as near to 0 as the rounding of points allows."""


def _harmonic(n: int) -> float:
    return sum(1 / i for i in range(1, n + 1))


def default_vertex_weight(degree: int) -> float:
    """The default vertex weight, which is what r + 1 Gauss points make of the integral of 1 / s over (0, 1).

    :arg degree: the degree r of the element.
    :returns: ``2 (1 + 1/2 + ... + 1/(r + 1))``.
    """
    return 2 * _harmonic(degree + 1)


def least_vertex_weight(degree: int) -> float:
    """The least vertex weight that is accepted: a little above the largest at which a stiffness matrix is indefinite.

    :arg degree: the degree r of the element, on a triangle.
    :returns: ``2 (1 + 1/2 + ... + 1/r) + 0.6 / (r + 1)``.
    """
    return 2 * _harmonic(degree) + 0.6 / (degree + 1)


def form_vertex_weight(degree: int) -> float:
    """A weight at which the mass of forms of a ``degree`` is definite on every cell. The default is up to 0.3 short."""
    return default_vertex_weight(degree) + 0.5


def double_pole_value(weight: float, degree: int) -> float:
    """The value given to the integral of 1 / s^2: twice the least that makes the integral of every (g / s)^2 positive.

    The least value is the squared norm of the functional h -> (the integral of h / s), on the polynomials of one degree
    less than g. Summing over Legendre's polynomials gives ``sum((2 j + 1) (w - 2 H_j)^2)`` for j < r, with the
    harmonic numbers H_j.

    :arg weight: w, the integral of 1 / s.
    :arg degree: r, the degree of the polynomials g.
    """
    return 2 * sum((2 * j + 1) * (weight - 2 * _harmonic(j)) ** 2 for j in range(degree))


def checked_vertex_weight(degree: int, weight: float | None) -> float:
    """Return a ``weight`` for elements of a ``degree``, or the default for None.

    :raises ValueError: if it is not finite, or so small that it could give negative energies.
    """
    if weight is None:
        return default_vertex_weight(degree)
    if not isfinite(weight):
        raise ValueError(f"the vertex weight must be finite, not {weight}")
    if weight < least_vertex_weight(degree):
        raise ValueError(
            f"the vertex weight {weight:g} is too small: at degree {degree} the stiffness can be "
            f"indefinite below {least_vertex_weight(degree):.3g} "
            f"(the default is {default_vertex_weight(degree):.3g})"
        )
    return float(weight)


def least_quadrature_degree(degree: int) -> int:
    """The degree of the rule that gives the matrices of bP_r to about 1e-8 on tetrahedra, and 1e-10 on triangles."""
    return max(2 * degree, 4)


def _radial_rule(size: int, order: int, top: np.ndarray, weight: float, double: float) -> tuple[np.ndarray, np.ndarray]:
    """Rules on the intervals (0, top) for a function with a pole at 0: Gauss's, corrected by its error on each pole.

    :arg size: the number of Gauss points.
    :arg order: the order of the pole, 0 to 2.
    :arg top: the ends of the intervals. Shape (rules,).
    :arg weight: the integral of 1 / s over (0, 1).
    :arg double: the integral of 1 / s^2 over (0, 1).
    :returns: the points and the weights, each of the shape (rules, points).
    """
    gauss, gauss_weights = legendre.leggauss(size)
    nodes = np.concatenate([PROBES[order], (gauss + 1) / 2])
    plain = np.concatenate([np.zeros(len(PROBES[order])), gauss_weights / 2])
    # With s = top * x, the coefficients of the poles of f are the value and the slope of x ** order * f at 0.
    others = np.array([np.delete(nodes, i) for i in range(len(nodes))])
    value = np.prod(others / (others - nodes[:, None]), axis=1) * nodes**order
    slope = -value * np.sum(1 / others, axis=1)
    top = top[:, None]
    integrals = {1: weight + np.log(top), 2: (double + 1) * top - 1}
    weights = top * plain
    for pole, coefficient in zip(range(order, 0, -1), (value, slope)):
        weights = weights + top * (integrals[pole] - plain @ nodes**-pole) * coefficient
    return top * nodes, weights


def sector_rule(
    n: int, degree: int, vertex_weight: float | None = None, element_degree: int = 1
) -> tuple[np.ndarray, np.ndarray]:
    """A rule on a simplex of volume 1, which is symmetric under every permutation of the vertices.

    :arg n: the dimension of the simplex.
    :arg degree: the degree of the integrand.
    :arg vertex_weight: w, or None for integrands with no pole.
    :arg element_degree: the r of :func:`double_pole_value`, on tetrahedra.
    :returns: barycentric points, of the shape (points, n + 1), and their weights. They come sector by sector.
    """
    # One sector is built from its innermost coordinate outwards, with a vertex more in each step.
    lam = np.ones((1, 1))  # (points, vertices so far)
    weights = np.ones(1)
    s = np.zeros(1)
    double = double_pole_value(vertex_weight or 0, element_degree if n == 3 else 1)
    for j, order in enumerate(reversed((0,) * n if vertex_weight is None else POLE_ORDERS[n])):
        # The other vertices' poles limit the convergence. They are furthest from the innermost coordinate.
        size = (degree + 1) // 2 + (5 if j == 0 else 6) - (n > 2)
        nodes, node_weights = _radial_rule(size, order, 1 / (2 - s), vertex_weight or 0, double)
        s = nodes.ravel()
        weights = (weights[:, None] * node_weights).ravel() * s**j
        lam = np.column_stack([1 - s, s[:, None] * np.repeat(lam, nodes.shape[1], axis=0)])
    orders = list(permutations(range(n + 1)))
    return np.concatenate([lam[:, order] for order in orders]), factorial(n) * np.tile(weights, len(orders))


class BlowupQuadrature(QuadratureRule):
    """The integral A + w B, where cutting the singular corners off at eps leaves A + B log(1 / eps).

    This is a FIAT rule. Its attribute ``barycentric`` holds the points with full relative accuracy near the corners.

    :arg ref_el: an interval, a triangle or a tetrahedron.
    :arg degree: the degree of the integrand, counting a function of bP_r as degree r.
    :arg vertex_weight: w, or None for integrands with no pole.
    :arg element_degree: r, on which the mass of 2-forms on a tetrahedron depends.
    :raises ValueError: in any other dimension.
    """

    def __init__(self, ref_el: Simplex, degree: int, vertex_weight: float | None, element_degree: int = 1) -> None:
        n = ref_el.get_spatial_dimension()
        if n not in POLE_ORDERS:
            raise ValueError(f"the finite-part quadrature exists in dimensions 1 to 3, not {n}")
        self.barycentric, weights = sector_rule(n, degree, vertex_weight, element_degree)
        super().__init__(ref_el, self.barycentric @ np.array(ref_el.get_vertices()), ref_el.volume() * weights)
