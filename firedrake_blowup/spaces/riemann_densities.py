"""The three integrands of the distributional Riemann curvature, in the reference coordinates of a tetrahedron.

A symmetric tensor is an array of its six entries, as in :mod:`..surface.polynomial_metric`. The axes of any derivatives
follow that of the entries, and those of the cells and the points come last.
"""

from __future__ import annotations

import numpy as np
from FIAT import ufc_simplex

from ..surface.connectivity import NEXT, PREVIOUS
from ..surface.polynomial_metric import unpacked

TETRAHEDRON = ufc_simplex(3)
GRADIENTS = np.vstack([-np.ones(3), np.eye(3)])
"""The gradients of the barycentric coordinates. Row i is an inward conormal of facet i, which is opposite vertex i."""
FACETS_AT_EDGES = np.array([sorted({0, 1, 2, 3} - set(ends)) for ends in TETRAHEDRON.get_topology()[1].values()])
ROWS, COLUMNS = np.triu_indices(3)
ENTRY = unpacked(np.arange(6))
"""The place of each row and column among the entries."""
COUNTS = np.bincount(ENTRY.ravel())
"""How often each entry occurs in the matrix."""
MINORS = [(NEXT[a], PREVIOUS[a], NEXT[b], PREVIOUS[b]) for a, b in zip(ROWS, COLUMNS)]
"""For each entry ab, the i, k, m, n with e^aik = e^bmn = 1, where e is the permutation symbol."""


def inverse_and_volume(g: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The entries of inv(g), by cofactors, and sqrt(det g)."""
    cofactors = np.array([g[ENTRY[i, m]] * g[ENTRY[k, n]] - g[ENTRY[i, n]] * g[ENTRY[k, m]] for i, k, m, n in MINORS])
    determinant = _dot(g[:3], cofactors[:3])
    return cofactors / determinant, np.sqrt(determinant)


def _dot(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return np.einsum("i...,i...->...", a, b)


def _on(tensor: np.ndarray, s: np.ndarray, t: np.ndarray) -> np.ndarray:
    """The value of a symmetric tensor on two constant vectors."""
    return np.tensordot(np.bincount(ENTRY.ravel(), np.outer(s, t).ravel()), tensor, axes=1)


def _entries(s: np.ndarray, t: np.ndarray) -> np.ndarray:
    """The symmetric product (s t + t s) / 2 of two constant vectors. Shape (6, 1, 1)."""
    return (s[ROWS] * t[COLUMNS] + t[ROWS] * s[COLUMNS])[:, None, None] / 2


def christoffel(dg: np.ndarray) -> np.ndarray:
    """Gamma[ij, k] = (d_i g_jk + d_j g_ik - d_k g_ij) / 2, from dg[ij, k] = d_k g_ij."""
    return (dg[ENTRY[COLUMNS], ROWS[:, None]] + dg[ENTRY[ROWS], COLUMNS[:, None]] - dg) / 2


def cell_density(g: np.ndarray, dg: np.ndarray, ddg: np.ndarray) -> np.ndarray:
    """The curvature operator with upper indices, times the volume element::

        Q^ab sqrt(det g) = e^aik e^bmn (g^pq Gamma_kmp Gamma_inq - d_k d_n g_im) / (2 sqrt(det g))

    :arg g: the metric, of shape (6, cells, points).
    :arg dg: its first derivatives.
    :arg ddg: its second derivatives.
    """
    inverse, volume = inverse_and_volume(g)
    gamma = christoffel(dg)
    raised = np.einsum("pq...,eq...->ep...", unpacked(inverse), gamma)

    def bracket(i: int, k: int, m: int, n: int) -> np.ndarray:
        second = ddg[ENTRY[i, m], k, n] + ddg[ENTRY[k, n], i, m]
        return _dot(raised[ENTRY[k, m]], gamma[ENTRY[i, n]]) - second / 2

    return np.array([bracket(i, k, m, n) - bracket(k, i, m, n) for i, k, m, n in MINORS]) / volume


def facet_density(g: np.ndarray, dg: np.ndarray, facet: int, tangents: np.ndarray) -> np.ndarray:
    """One cell's H h - II with upper indices, times the area element.

    II(s, t) is Gamma(s, t, .) applied to the inward unit normal. In two dimensions, H h - II with upper indices is the
    adjugate of II over det h.

    :arg g: the metric, of shape (6, cells, points).
    :arg dg: its first derivatives.
    :arg facet: the number of the facet in the reference cell.
    :arg tangents: the facet's two reference axes, as rows.
    """
    inverse, volume = inverse_and_volume(g)
    conormal = GRADIENTS[facet]
    normal = np.tensordot(conormal, unpacked(inverse), axes=1)
    # With this conormal's length c, the unit normal is normal / c, and the area element is c sqrt(det g).
    second_form = np.einsum("ek...,k...->e...", christoffel(dg), normal) / (_on(inverse, conormal, conormal) * volume)
    s, t = tangents
    diagonal = _on(second_form, t, t) * _entries(s, s) + _on(second_form, s, s) * _entries(t, t)
    return diagonal - 2 * _on(second_form, s, t) * _entries(s, t)


def edge_density(g: np.ndarray, edge: int, tangent: np.ndarray, flat_angle: np.ndarray) -> np.ndarray:
    """One cell's share of the angle defect, times the square t t of the unit tangent and the length element.

    :arg g: the metric, of shape (6, cells, points).
    :arg edge: the number of the edge in the reference cell.
    :arg tangent: the edge's reference vector.
    :arg flat_angle: for each cell, its equal share of 2 pi, or of pi on the boundary.
    """
    inverse, volume = inverse_and_volume(g)
    length = np.sqrt(_on(g, tangent, tangent))
    # The cross product of the two facets' conormals is the tangent, up to its sign.
    dihedral = np.arctan2(length / volume, -_on(inverse, *GRADIENTS[FACETS_AT_EDGES[edge]]))
    return (flat_angle[:, None] - dihedral) / length * _entries(tangent, tangent)
