"""How far a CAD mesh or curved cells can move the eigenvalues of the surface that they sample.

The terms are of the four kinds in :mod:`.uncertainty`.
"""

from __future__ import annotations

from math import factorial

import numpy as np

from .connection import SurfaceConnection, normal_field
from .connectivity import NEXT, PREVIOUS
from .surface import Modes
from .triangles import areas, edge_lengths

ROUNDED_ANGLE = 1e-6
"""A smaller angle, in radians, is the rounding error of coordinates in single precision."""


def _by_normals(connection: SurfaceConnection) -> bool:
    return connection.model == "normals" and not connection.geometry.curved


def sampling_terms(connection: SurfaceConnection, degree: int, modes: Modes) -> np.ndarray:
    """Sum the terms of the error of cells that sample a smooth surface.

    A flat cell whose normal leans by the angle t from the surface's has lost a share of about t^2 of its metric. A
    straight side of the length l, on a boundary or a crease that turns by 2 t along it, has cut off the area
    l^2 t / 6. A boundary also loses the share t^2 of its geodesic curvature, and so of its holonomy. All of a cell's
    Gauss curvature may be in the wrong part of it. For curved cells, t^2 becomes ``t^j / (j / 2)!``, where j
    is the least even number above their degree, and t is half the turn of a side.

    :arg connection: that of the normals, or any on curved cells.
    :arg degree: that of the cells.
    :arg modes: the eigenfields.
    :returns: shape (terms, fields): the absolute changes of the eigenvalues from the lean of the cells, from the area
        cut off at boundaries and creases, from lost holonomy, from moved curvature to second and to first order,
        from doubtful tips and from doubtful corners, without their factors.
    """
    root = connection.geometry.cells
    leans, side_turns, curvatures = (np.where(a > ROUNDED_ANGLE, a, 0) for a in _turning_angles(connection))
    order = 2 * (degree // 2 + 1)
    squared_sides = edge_lengths(root.corners) ** 2 / areas(root.corners)[:, None]  # (cells, 3), over the area
    metric_loss = np.mean(leans**order, axis=1) / factorial(order // 2)
    area_loss = np.sum(squared_sides * (side_turns / 2) ** (order - 1), axis=1) / (6 * factorial(order // 2))
    rim_turns = np.sum(side_turns * (root.connectivity.side_valences == 1), axis=1)
    return np.array(
        [
            modes.energies @ metric_loss,
            modes.energies @ area_loss,
            modes.densities @ (modes.symmetry * rim_turns * metric_loss),
            modes.densities @ ((modes.symmetry * curvatures) ** 2 * squared_sides.max(axis=1)),
            modes.currents @ (modes.symmetry * _curvature_moments(connection) / areas(root.corners)),
            modes.energies @ _doubtful_tips(connection),
            modes.densities @ (modes.symmetry * _doubtful_corners(connection)),
        ]
    )


def _turning_angles(connection: SurfaceConnection) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Measure each cell's leans (cells, 3), the turns along its boundary and crease sides (cells, 3), its curvature."""
    root = connection.geometry.cells
    if _by_normals(connection):
        field = normal_field(connection)
        side_turns = np.where(field.creases, abs(field.form[:, 3:]), boundary_turns(connection))
        return field.leans, side_turns, abs(field.curvatures)

    curvatures = abs(connection.form).sum(axis=1)
    # An arc that turns by 2 t stands off the middle of its chord by t / 4 times its length.
    middles = (1 - np.eye(3)) / 2
    bulges = connection.geometry.points(np.arange(len(root.faces)), middles) - middles @ root.corners
    turns = 8 * np.linalg.norm(bulges, axis=2) / edge_lengths(root.corners)
    return turns / 2, turns * (root.connectivity.side_valences == 1), curvatures


def _curvature_moments(connection: SurfaceConnection) -> np.ndarray:
    """Multiply the curvature in each cell, and on its crease sides, by how far the normals may have moved it.

    The mean normal of a fan is biased where its facets are uneven: where cells change size, beside a crease, and where
    a crease ends or runs obliquely across needles. The leans at the corners of a cell then differ by some share, and
    the curvature is shifted by about that share of the cell's length. The normals on both sides of a crease give its
    direction, so each side takes the larger share. Shape (cells,).
    """
    root = connection.geometry.cells
    if not _by_normals(connection):
        return np.zeros(len(root.faces))
    field = normal_field(connection)
    lengths = edge_lengths(root.corners)
    leans = np.where(field.leans > ROUNDED_ANGLE, field.leans, 0)
    cell_skews = np.ptp(leans, axis=1) / (leans.max(axis=1) + ROUNDED_ANGLE)
    side_skews = abs(leans[:, NEXT] - leans[:, PREVIOUS]) / (leans[:, NEXT] + leans[:, PREVIOUS] + ROUNDED_ANGLE)
    side_skews = root.folds.on_sides(side_skews.ravel()[root.connectivity.twins].max(axis=0))
    in_cells = abs(field.curvatures) * cell_skews * lengths.max(axis=1)
    return in_cells + np.sum(field.creases * abs(field.form[:, 3:]) * side_skews * lengths, axis=1)


def _doubtful_tips(connection: SurfaceConnection) -> np.ndarray:
    """Find the share t^2 of each cell's metric that is in doubt at the tips of cones on creases. Shape (cells,).

    A coarse loft from a polygon to a round has such fans at its corners, although its faces are twisted and no cones.
    Here t is the lean from the fan's mean normal.
    """
    root = connection.geometry.cells
    if not _by_normals(connection):
        return np.zeros(len(root.faces))
    field = normal_field(connection)
    on_creases = np.isin(root.faces, root.faces[field.creases[:, NEXT] | field.creases[:, PREVIOUS]])
    leans = np.linalg.norm(field.fan_normals - field.cell_normals[:, None], axis=-1)
    return np.mean(field.tips * on_creases * leans**2, axis=1)


def _doubtful_corners(connection: SurfaceConnection) -> np.ndarray:
    """Each cell's share of the defects that were spread, but may be those of true corners. Shape (cells,)."""
    if not _by_normals(connection):
        return np.zeros(len(connection.geometry.cells.faces))
    return np.sum(normal_field(connection).possible_corners * connection.geometry.angles, axis=1) / (2 * np.pi)


def boundary_turns(connection: SurfaceConnection) -> np.ndarray:
    """Find the angle by which a smooth boundary turns along each side, and 0 inside. Shape (cells, 3).

    It is the lesser of the turns at the side's two ends. A turn above the crease angle is a corner, and is left out.
    """
    root = connection.geometry.cells
    turns = abs(np.pi - np.bincount(root.faces.ravel(), connection.geometry.angles.ravel()))
    turns = np.where(turns < np.radians(connection.crease_angle), turns, np.inf)[root.faces]
    lesser = np.minimum(turns[:, NEXT], turns[:, PREVIOUS])
    return np.where((root.connectivity.side_valences == 1) & np.isfinite(lesser), lesser, 0)
