"""Small symmetric rules for the finite part A + w B on a triangle. ``tools/make_rules.py`` finds them.

A rule has *inner points*, with positive weights, which are all that an integrand with no pole needs. Of a pole
B(t) / s^2, at the distance s from a vertex and the angle t, they make something else than w times the integral of B.
*Probes* make up the difference. They lie next to the vertices, at Gauss points in t, and their weights have the
size s^2. So they see only B, and their weights alone depend on w.

For bP_r there are two kinds of rule, which are exact to about 1e-10 on the products of:

====== ============================ =================================== =====================================
kind   polynomials, of total degree a function or slope, and the degree two of
====== ============================ =================================== =====================================
lean   2 r + 2, and 11 at r = 4     r + 1                               functions and slopes
full   8, 10, 12, 16                r + 3                               those, and functions times alpha
====== ============================ =================================== =====================================

Here alpha is any blow-up Whitney 1-form. The second and third columns give the order of convergence. The last gives the
matrices of flat cells, and so their stability.
"""

from __future__ import annotations

import json
from functools import cache
from importlib.resources import files
from itertools import permutations

import numpy as np
from numpy.polynomial import legendre

from .quadrature import default_vertex_weight

KINDS = ("lean", "full")
PROBE_DISTANCE = 2.0**-36
"""s at the probes. It is the error that they make, but rounding still tells their place from the vertex."""


def polynomial_degree(kind: str, degree: int) -> int:
    """The polynomial degree that a rule integrates. Up to r = 4, lean ones cover advection and full ones u^4."""
    if kind == "full":
        return max(2 * degree + 6, 4 * degree)
    return 11 if degree == 4 else 2 * degree + 2


def consistency_degree(kind: str, degree: int) -> int:
    """The degree of the polynomials whose products with bP_r and its slopes a rule integrates."""
    return degree + (3 if kind == "full" else 1)


def probe_angles(kind: str, degree: int) -> tuple[np.ndarray, np.ndarray]:
    """Gauss's rule on (0, 1) for B(t), which has the degree 2 r, or 2 r + 2 with alpha."""
    nodes, weights = legendre.leggauss(degree + (2 if kind == "full" else 1))
    return (nodes + 1) / 2, weights / 2


@cache
def _stored() -> dict[str, dict[str, list]]:
    return json.loads(files(__package__).joinpath("small_rules.json").read_text())


def smallest_kind(degree: int, integrand_degree: float, least: str = "lean") -> str | None:
    """The first kind from ``least`` on that is stored for bP of a ``degree`` and reaches the ``integrand_degree``."""
    stored = (kind for kind in KINDS[KINDS.index(least) :] if f"{kind} {degree}" in _stored())
    return next((kind for kind in stored if polynomial_degree(kind, degree) >= integrand_degree), None)


def small_rule(kind: str, degree: int, vertex_weight: float | None) -> tuple[np.ndarray, np.ndarray]:
    """A stored rule on a triangle of area 1.

    :arg kind: one of ``KINDS``.
    :arg degree: the degree r of the blow-up functions.
    :arg vertex_weight: w, or None for integrands with no pole, which need no probes.
    :returns: barycentric points, of the shape (points, 3), and their weights.
    """
    stored = _stored()[f"{kind} {degree}"]
    points, weights = [], []
    for size, *lam, weight in stored["orbits"]:
        points += sorted(set(permutations(lam)))
        weights += [weight / size] * size
    if vertex_weight is not None:
        t, gauss = probe_angles(kind, degree)
        halves = np.zeros(len(t))
        halves[: len(stored["probes"])] = stored["probes"]
        at_default = (halves + halves[::-1]) / 6
        s = PROBE_DISTANCE
        for vertex in range(3):
            points += np.roll(np.column_stack([np.full_like(t, 1 - s), s * (1 - t), s * t]), vertex, axis=1).tolist()
            weights += list(s**2 * (at_default + 2 * gauss * (vertex_weight - default_vertex_weight(degree))))
    return np.array(points), np.array(weights)
