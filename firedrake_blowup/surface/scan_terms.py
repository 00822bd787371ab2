"""How far the spread model of a scan is from the smooth surface through its vertices.

Two errors of the order h^2 can be predicted with their signs, and they often cancel.

- The flat cells lack area. A side of the length l, along which the vertex normals turn by t, is shorter than its arc by
  the share t^2 / 24. The curved triangle with those sides also has the share K_T sum(l^2) / (24 |T|) more area than
  the flat one, where K_T is its curvature. A lack dA_T raises an eigenvalue by ``lambda m_T dA_T``.
- The model smooths the curvature over about a cell, as diffusion does. That changes an eigenvalue in proportion to
  ``n K_T h^2 Omega_T / |T|``, where Omega_T is the circulation of the field's current Im(conj(u) Du) around T,
  and K_T is averaged with its neighbours'.

What cannot be predicted is the part of K_T by which it differs from its neighbours' mean: that may be noise, or
wrinkles that the vertices barely show. It counts in full, to first and to second order, as in :mod:`.uncertainty`.
"""

from __future__ import annotations

import numpy as np

from .connection import SurfaceConnection
from .connectivity import NEXT, PREVIOUS
from .folds import dot, unit
from .sampling_terms import ROUNDED_ANGLE, boundary_turns
from .surface import Modes
from .triangles import areas, edge_lengths
from .triangulation import Triangulation

DIFFUSION = 0.3
"""The factor of proportion, for h^2 the mean square of a cell's sides. It is fitted to scans whose truth is known."""


def scan_terms(connection: SurfaceConnection, modes: Modes) -> np.ndarray:
    """Sum the terms of the error of flat cells in the spread model.

    :arg connection: that model.
    :arg modes: the eigenfields.
    :returns: shape (terms, fields), without their factors: the predicted change of each eigenvalue; the sizes of its
        two parts, in case they cancel by chance; the first and second orders of the curvature's scatter; and the area
        and the holonomy that a polygon cuts off a smooth boundary.
    """
    cells = connection.geometry.cells
    faces = cells.faces
    sizes = areas(cells.corners)
    squares = edge_lengths(cells.corners) ** 2  # (cells, 3)
    curvatures = connection.form @ np.repeat([1, -1], 3)
    around = np.bincount(faces.ravel(), curvatures.repeat(3)) / np.bincount(faces.ravel(), sizes.repeat(3))
    smooth = around[faces].mean(axis=1) * sizes

    # Edge lengths alone show no normals. On a sphere, the square of a turn is the curvature times that of the length.
    turns = _turns(cells, sizes, squares) ** 2 if cells.embedded else abs(smooth / sizes)[:, None] * squares
    turns[turns < ROUNDED_ANGLE**2] = 0
    cotangents = (squares.sum(axis=1, keepdims=True) - 2 * squares) / (4 * sizes[:, None])
    lacks = np.sum(squares * (turns * cotangents / 2 + curvatures[:, None]), axis=1) / 24
    by_area = modes.eigenvalues * (modes.densities @ lacks)
    by_diffusion = DIFFUSION * modes.circulations @ (modes.symmetry * smooth * squares.mean(axis=1) / sizes)

    scatter = modes.symmetry * abs(curvatures - smooth)
    rims = boundary_turns(connection)
    rims[rims < ROUNDED_ANGLE] = 0
    return np.array(
        [
            abs(by_area + by_diffusion),
            modes.eigenvalues * (modes.densities @ abs(lacks)) + abs(by_diffusion),
            modes.energies @ scatter,
            modes.densities @ scatter**2,
            modes.energies @ (np.sum(squares * rims, axis=1) / (12 * sizes)),
            modes.densities @ (modes.symmetry * rims.sum(axis=1) * turns.mean(axis=1)),
        ]
    )


def _turns(cells: Triangulation, sizes: np.ndarray, squares: np.ndarray) -> np.ndarray:
    """By how much the vertex normals turn along each side. Max's weights make them exact on a sphere."""
    folds = cells.folds
    winding = cells.connectivity.winding
    signs = winding[:, None] if winding.all() else folds.corner_windings
    weights = signs * sizes[:, None] / (squares[:, NEXT] * squares[:, PREVIOUS])
    sums = [np.bincount(cells.faces.ravel(), (weights * part[:, None]).ravel()) for part in folds.normals.T]
    normals = unit(np.column_stack(sums))[cells.faces] * signs[..., None]
    sides = folds.corners[:, PREVIOUS] - folds.corners[:, NEXT]
    return dot(normals[:, PREVIOUS] - normals[:, NEXT], sides) / np.sqrt(squares)
