"""The exponent b with which a field goes as r^b at a corner, and the cells that this needs around a cone point."""

from __future__ import annotations

import numpy as np

from .connection import SurfaceConnection, angle_defects
from .connectivity import NEXT, PREVIOUS
from .refinement import bisected, shortest_side, side_lengths
from .surface import Surface
from .triangles import areas, lay_out

WHOLE_EXPONENT = 1e-6
"""An exponent this close to a whole number belongs to a smooth field."""
ROOM = 4
"""The side opposite a cone point may be this many times as long as it is far from it. Half a square has 2."""
FULL_STRENGTH = 0.1
"""An exponent that is nearer to a whole number makes a weaker singularity, and allows a longer side in proportion."""


def is_whole(exponents: np.ndarray) -> np.ndarray:
    """Which exponents belong to smooth fields."""
    return abs(exponents - exponents.round()) < WHOLE_EXPONENT


def cone_exponents(connection: SurfaceConnection, symmetry: int) -> np.ndarray:
    """The least exponent b at each vertex of the unrefined triangles, which is infinite but at singular cone points.

    With the total angle A and the holonomy delta, it is the least abs(2 pi m - n delta) / A above 0.
    """
    cells = connection.geometry.cells
    holonomies = angle_defects(connection.geometry) - np.bincount(cells.faces.ravel(), connection.form[:, :3].ravel())
    turns = abs(np.angle(np.exp(1j * symmetry * holonomies)))
    exponents = np.where(turns > WHOLE_EXPONENT, turns, 2 * np.pi) / connection.geometry.total_angles
    return np.where(connection.cones & ~is_whole(exponents), exponents, np.inf)


def corner_exponents(connection: SurfaceConnection, symmetry: int) -> np.ndarray:
    """The :func:`cone_exponents`, and pi / A at each sharp turn of the boundary with the angle A."""
    cells = connection.geometry.cells
    exponents = cone_exponents(connection, symmetry)
    rim = np.unique(cells.connectivity.boundary_edges)
    totals = connection.geometry.total_angles[rim]
    exponents[rim] = np.where(abs(totals - np.pi) > np.radians(connection.crease_angle), np.pi / totals, np.inf)
    return exponents


def with_room_at_cones(surface: Surface, symmetry: int, most_cells: float) -> Surface:
    """Bisect the sides that pass close to the cone point opposite them, as those of a CAD part's needles do.

    Along such a side the mode r^b changes within a short stretch. No degree resolves that in the cell beyond, whose
    shape functions lack the mode, and no rule integrates it well in the cell that has it.

    :arg symmetry: n, for n-fold fields.
    :arg most_cells: no step goes beyond so many triangles.
    """
    if not surface.connection.cones.any():
        return surface
    b = np.nan_to_num(cone_exponents(surface.connection, symmetry), posinf=0)
    strengths = np.minimum(abs(b - b.round()) / FULL_STRENGTH, 1)
    shortest = shortest_side(surface)
    while True:
        opposite = side_lengths(surface)
        left, right = opposite[:, NEXT], opposite[:, PREVIOUS]
        heights = 2 * areas(lay_out(opposite))[:, None] / opposite
        distances = np.where(abs(left**2 - right**2) < opposite**2, heights, np.minimum(left, right))
        at_corners = np.pad(strengths, (0, len(surface.triangulation.vertex_ids) - len(b)))[surface.faces]
        close = (at_corners * opposite > ROOM * distances) & (opposite > shortest)
        if not close.any() or len((finer := bisected(surface, close)[0]).faces) > most_cells:
            return surface
        surface = finer
