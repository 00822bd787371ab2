"""Cells that follow the tip of a parametrised cone closely enough for a tolerance.

A polynomial cell has a tangent plane at its corner, so cells of any degree make a pyramid at the tip. Its angle is less
than the cone's by some Delta, which goes as the square of the cells' angles. Where the fields go as r^a, that moves an
eigenvalue by about::

    n Delta |u|^2 on the cells at the tip,  which goes as  Delta r^(2a)

for n-fold fields and cells of the size r. Both degrees of a round have this error, so their difference does not show
it. Halving r divides it by 4^a, which is next to nothing on a blunt cone; halving the angles divides it by 4. The
cheaper of the two is repeated, and the Delta that is left becomes geometric uncertainty.
"""

from __future__ import annotations

import numpy as np

from .connectivity import NEXT, PREVIOUS
from .folds import unit
from .refinement import bisected
from .surface import Surface

RAYS = 32
"""The number of parts in which an angle is measured, which leaves a thousandth of its Delta unseen."""
STEP = 1e-5
"""As a share of a cell: how far out the rays are evaluated."""
SHARE = 0.1
"""The aim for n Delta r^(2a), as a share of the tolerance, with r = 1 on the given cells."""
MAX_CELLS = 600
"""The most cells around a tip. They are needles, and each has one more behind it."""
MAX_GRADES = 20
"""The most halvings of r, after which the rounding of the coordinates would spoil the rays."""


def _angles(surface: Surface, cells: np.ndarray, corners: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The angles at some corners of some triangles: along the surface, and between the two sides."""
    t = np.linspace(0, 1, RAYS + 1)[:, None]
    tip, first, last = (np.eye(3)[corner][:, None] for corner in (corners, NEXT[corners], PREVIOUS[corners]))
    rays = unit(surface.points(cells, tip + STEP * ((1 - t) * first + t * last - tip)) - surface.points(cells, tip))
    along = 2 * np.arcsin(np.linalg.norm(np.diff(rays, axis=1), axis=-1) / 2).sum(axis=1)
    return along, 2 * np.arcsin(np.linalg.norm(rays[:, -1] - rays[:, 0], axis=-1) / 2)


class Tips:
    """The refinement that the cone points of a surface need.

    :arg surface: a surface whose connection has the tips among its ``corners``.
    :arg tol: the relative error that the eigenvalues may have.
    :arg symmetry: n, for n-fold fields.
    """

    def __init__(self, surface: Surface, tol: float, symmetry: int) -> None:
        self.vertices = surface.connection.corners
        self.deficits = np.zeros(len(self.vertices))
        """Delta, at each tip, once its angles are halved."""
        self.grades = np.zeros(len(self.vertices), dtype=int)
        """How often to halve the size of the cells at each tip."""
        self.splits = np.zeros(len(self.vertices), dtype=int)
        """How often to halve their angles."""
        grades, splits = np.mgrid[: MAX_GRADES + 1, : int(np.log2(MAX_CELLS))].reshape(2, -1)
        for i, vertex in enumerate(self.vertices):
            along, across = _angles(surface, *np.nonzero(surface.faces == vertex))
            deficit = abs(along.sum() - across.sum())
            holonomy = symmetry * (2 * np.pi - along.sum())
            exponent = abs(holonomy - 2 * np.pi * np.round(holonomy / (2 * np.pi))) / along.sum()
            errors = symmetry * deficit * 4.0 ** -(splits + exponent * grades)
            cells = 2 * len(along) * (grades + 2**splits)
            costs = cells * np.maximum(errors / (SHARE * tol), 1) ** 2  # the aim is met unless that is far dearer
            best = np.where(len(along) * 2**splits <= max(MAX_CELLS, len(along)), costs, np.inf).argmin()
            self.grades[i] = grades[best]
            self.splits[i] = splits[best]
            self.deficits[i] = deficit / 4.0 ** splits[best]

    def graded(self, surface: Surface) -> Surface:
        """Halve the sides that meet at each tip."""
        for level in range(self.grades.max()):
            at_tip = np.isin(surface.faces, self.vertices[self.grades > level])
            surface = bisected(surface, at_tip[:, NEXT] | at_tip[:, PREVIOUS])[0]
        return surface

    def fanned(self, surface: Surface) -> tuple[Surface, np.ndarray]:
        """Halve the angles at each tip, and return an unrefined surface with each triangle's share of Delta."""
        for level in range(self.splits.max()):
            edges = surface.connectivity.side_edges
            sides = np.isin(edges, edges[np.isin(surface.faces, self.vertices[self.splits > level])])
            surface = bisected(surface, sides, first=sides.argmax(axis=1))[0]
        root = surface.as_root()
        shares = np.zeros(len(root.triangulation.vertex_ids))
        shares[self.vertices] = self.deficits / np.bincount(root.faces.ravel())[self.vertices]
        return root, shares[root.faces].sum(axis=1)
