"""The creases, boundary curves and corners of a flat triangulation, which cut it into smooth pieces."""

from __future__ import annotations

import numpy as np

from ...surface.connection import angle_defects
from ...surface.connectivity import NEXT, PREVIOUS
from ...surface.folds import CREASE_ANGLE, unit
from ...surface.surface import Surface
from ...surface.triangles import in_space

POINTED = 4
"""A corner has this many times the angle defect of any neighbour off the creases."""


def sharp_sides(surface: Surface, angle: float = CREASE_ANGLE) -> np.ndarray:
    """Find the sides that are on the boundary or on a crease.

    :arg surface: a surface in the plane or in space.
    :arg angle: in degrees. An edge that bends by more is a crease.
    :returns: a mask of the side opposite each corner. Shape (triangles, 3).
    :raises ValueError: if the angle is not from 0 to 180.
    """
    if not 0 <= angle <= 180:
        raise ValueError(f"the crease angle must be from 0 to 180 degrees, not {angle}")
    return surface.triangulation.folds.on_sides(surface.triangulation.folds.bends > np.radians(angle), boundary=True)


class Creases:
    """The smooth pieces of a surface, and the smooth curves between them.

    A vertex has one *sector* for each piece that it touches, and one *joint* for each curve. A curve passes through a
    vertex if exactly two sharp edges meet there and it turns by at most the crease angle.

    :arg surface: an unrefined surface of flat triangles.
    :arg angle: the crease angle, in degrees.
    """

    def __init__(self, surface: Surface, angle: float) -> None:
        faces = surface.faces
        vertices = in_space(np.asarray(surface.vertices))
        connectivity = surface.connectivity
        self.sharp = sharp_sides(surface, angle)
        """Whether the side opposite each corner is on a curve. Shape (triangles, 3)."""
        self.sectors = connectivity.fans_across(~self.sharp.ravel()[connectivity.twins[0]])
        """The sector of each corner. Shape (triangles, 3)."""

        ends = np.column_stack([faces[:, NEXT][self.sharp], faces[:, PREVIOUS][self.sharp]])
        edges, edge_of = np.unique(np.sort(ends, axis=1), axis=0, return_inverse=True)
        self.count = len(edges) - len(connectivity.boundary_edges)
        """The number of edges that are creases."""
        arms = np.bincount(edges.ravel(), minlength=len(vertices))
        self.on_curve = arms > 0
        """Whether each vertex is on a crease or on the boundary."""
        turns = np.zeros_like(vertices)
        np.add.at(turns, edges, unit(vertices[edges[:, ::-1]] - vertices[edges]))
        through = (arms == 2) & (np.linalg.norm(turns, axis=1) <= 2 * np.sin(np.radians(angle) / 2))
        own_joints = len(vertices) + 2 * edge_of.reshape(-1, 1) + (ends > ends[:, ::-1])
        self.joints = np.unique(np.where(through[ends], ends, own_joints), return_inverse=True)[1].reshape(-1, 2)
        """The joints at the two ends of each sharp side. Shape (sharp sides, 2)."""

        self.defects = abs(angle_defects(surface.geometry))
        """The size of each vertex's angle defect."""
        self.defects_around = np.zeros(len(vertices))
        """The largest among each vertex's neighbours that are on no curve."""
        off_curves = np.where(self.on_curve, 0, self.defects)
        np.maximum.at(self.defects_around, connectivity.edges, off_curves[connectivity.edges[:, ::-1]])
        self.pointed = self.defects > POINTED * self.defects_around
        """Whether the curvature is concentrated at each vertex. If the surface around is as curved, it is coarse."""
        self.tips = self.pointed & ~self.on_curve & (self.defects > np.radians(angle))
        """Whether each vertex is the tip of a sharp cone, with no crease."""
        eligible = self.pointed.copy()
        eligible[connectivity.boundary_edges] = True
        self.corners = eligible & (arms >= 2) & ~through
        """Whether a curve turns or branches at each vertex that is pointed or on the boundary."""
