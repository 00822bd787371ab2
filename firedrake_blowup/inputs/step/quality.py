"""The quality of curved triangles, judged by their own Jacobians, so that a long thin one can be as good as any."""

from __future__ import annotations

from functools import cache

import numpy as np
from FIAT.reference_element import make_lattice

from ...surface.connectivity import NEXT, PREVIOUS
from ...surface.patches import Patches
from ...surface.shapes import lagrange
from .curves import angles_between

TILT = np.radians(45)
"""How far a cell's normal may turn from that at its centre."""
REFERENCE = np.array([(0.0, 0.0), (1.0, 0.0), (0.0, 1.0)])

patches = cache(Patches)


@cache
def _slopes(degree: int, lower: int) -> np.ndarray:
    """From a cell's nodes to the derivatives of its stand-in of a lower degree, at the centre and then on a lattice.

    Shape (2, points, nodes).
    """
    element = lagrange(degree)
    points = [REFERENCE.mean(axis=0), *make_lattice(element.ref_el.vertices, 2 * lower, variant="gll")]
    tables = element.tabulate(1, np.array(points))
    lowering = patches(degree).lowered(np.eye(element.space_dimension())[None], lower)[0]
    return np.stack([tables[1, 0].T, tables[0, 1].T]) @ lowering


@cache
def _side_tangents(degree: int) -> np.ndarray:
    """From a cell's nodes to the tangents at each corner, towards the next and the previous. Shape (2, 3, nodes)."""
    tables = lagrange(degree).tabulate(1, REFERENCE)
    gradients = np.stack([tables[1, 0].T, tables[0, 1].T], axis=1)
    return np.stack([np.einsum("va,van->vn", REFERENCE[other] - REFERENCE, gradients) for other in (NEXT, PREVIOUS)])


def distorted(nodes: np.ndarray, degree: int, least: float) -> np.ndarray:
    """Whether each cell, or the cell of a lower degree that the solver may put in its place, is close to folding.

    :arg nodes: those of :func:`lagrange`. Shape (cells, nodes, 3).
    :arg degree: that of the cells.
    :arg least: the least area density that is allowed, as a share of that at the centre.
    :returns: shape (cells,).
    """
    offsets = nodes - nodes[:, :1]
    result = np.zeros(len(nodes), dtype=bool)
    for lower in {2, 3, 4, degree}:
        normals = np.cross(*(slope @ offsets for slope in _slopes(degree, lower)))  # (cells, points, 3)
        sizes = np.linalg.norm(normals, axis=-1)
        products = np.sum(normals * normals[:, :1], axis=-1)
        result |= ~np.all(products > sizes[:, :1] * np.maximum(least * sizes[:, :1], np.cos(TILT) * sizes), axis=1)
    return result


def corner_angles(nodes: np.ndarray, degree: int) -> np.ndarray:
    """The angles between the curved sides of cells with ``nodes`` (cells, nodes, 3) of a degree. Shape (cells, 3)."""
    return angles_between(*(tangents @ (nodes - nodes[:, :1]) for tangents in _side_tangents(degree)))


def along_sides(values: np.ndarray, degree: int) -> np.ndarray:
    """From values at cells' nodes to those on each side, with its ends. Shape (cells, 3, degree + 1, ...)."""
    return values[:, np.column_stack([NEXT, patches(degree).side_nodes, PREVIOUS])]


def side_shares(degree: int) -> np.ndarray:
    """Where the nodes of :func:`along_sides` lie on a side, from 0 to 1. They are symmetric about the middle."""
    return np.concatenate([[0], patches(degree).side_lam[:, 1], [1]])


def total_turns(vectors: np.ndarray) -> np.ndarray:
    """The sum of the angles between successive vectors. From the shape (..., vectors, 3) to (...)."""
    return angles_between(vectors[..., :-1, :], vectors[..., 1:, :]).sum(axis=-1)
