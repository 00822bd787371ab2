"""The final cells of a CAD model: polynomials of the highest degree, with how far each may be from the model.

A face's parameters can have kinks and poles where the face itself is smooth. So the cells are not images of the
chart, but the nearest points on the face to the mesher's polynomial cells of a low degree. Their sides on the model's
curves are the nearest points on those, so that neighbouring faces meet exactly.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.polynomial.polynomial import polyvander

from ...errors import MAX_DEGREE
from ...surface.shapes import basis_at
from ..repair.curved_faces import conical_grid, conical_remainder
from .curves import Curve
from .faces import GUIDE, Face
from .quality import along_sides, corner_angles, patches, side_shares


class Cells(NamedTuple):
    """Curved triangles of the degree MAX_DEGREE."""

    nodes: np.ndarray
    """Shape (cells, nodes, 3)."""
    on_face: np.ndarray
    """The nodes before the gaps between the face and its curves were closed."""
    conical: np.ndarray
    """Whether corner 0 of each cell is the tip of a cone."""
    rays: np.ndarray
    """The shape of those cells, as in ``ConicalFaces``."""

    @property
    def gaps(self) -> np.ndarray:
        """How far each cell was moved off its face. Shape (cells,)."""
        return np.linalg.norm(self.nodes - self.on_face, axis=-1).max(axis=1)


def segment_nodes(curve: Curve) -> np.ndarray:
    """The nodes of a curve's segments, which end in the model's vertices. Shape (segments, MAX_DEGREE + 1, 3)."""
    coarse, fine = side_shares(GUIDE), side_shares(MAX_DEGREE)
    raising = polyvander(fine, GUIDE) @ np.linalg.inv(polyvander(coarse, GUIDE))
    guides = raising @ curve.points(curve.along_segments(coarse))
    nodes = curve.nearest(guides, curve.along_segments(fine))[0]
    first, last = (curve.model.vertices[vertex] for vertex in curve.ends)
    nodes[0] += np.outer(1 - fine, first - nodes[0, 0])
    nodes[-1] += np.outer(fine, last - nodes[-1, -1])
    return nodes


def curved_cells(face: Face, corners: np.ndarray, boundary: np.ndarray) -> Cells:
    """The cells of a triangulated face.

    :arg face: the face.
    :arg corners: the positions of its cells' corners. Shape (cells, 3, 3).
    :arg boundary: the :func:`segment_nodes` of its segments.
    """
    fine = patches(MAX_DEGREE)

    def joined(nodes: np.ndarray) -> np.ndarray:
        return face.with_boundary(nodes + fine.lam @ (corners - nodes[:, :3]), boundary)

    raising = basis_at(patches(GUIDE).element, fine.lam)
    guides = joined(face.nodes[:, :1] + raising @ (face.nodes - face.nodes[:, :1]))
    starts = raising @ face.nodes_xy
    starts[:, :3] = face.xy[face.triangles]  # exactly, as a pole is known by its coordinates
    on_face = face.chart.nearest(guides, starts)
    nodes = joined(on_face)

    conical: np.ndarray = np.isin(face.triangles[:, 0], face.tips)
    lam = conical_grid(MAX_DEGREE)
    rays: np.ndarray = np.empty((0, *lam.shape))
    if conical.any():
        table = basis_at(fine.element, lam)
        guide, start, gaps = (np.einsum("stn,cni->csti", table, x[conical]) for x in (guides, starts, nodes - on_face))
        tips = corners[conical, :1, None]
        rays = (face.chart.nearest(guide, start) + gaps - tips) / (1 - lam[..., :1])
    return Cells(nodes, on_face, conical, rays)


def straightened(nodes: np.ndarray, sides: np.ndarray) -> np.ndarray:
    """Cells with ``nodes`` whose ``sides`` (cells, 3) are made straight. One with three such sides is made flat."""
    fine = patches(MAX_DEGREE)
    flat = fine.lam @ nodes[:, :3]
    bent = fine.bent(nodes, sides, along_sides(flat, MAX_DEGREE)[sides][:, 1:-1])
    return np.where(sides.sum(axis=1)[:, None, None] == 3, flat, bent)


def uncertainties(cells: Cells, cones: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """By what share the metric of each cell may differ from the model's.

    A change is measured by the cell's mean metric, and by its angles at the cones, whose defects the fields feel.

    :arg cells: the cells.
    :arg cones: whether each corner is a cone point. Shape (cells, 3).
    :returns: the part from the polynomials, taken as their change from two degrees less, which smaller cells lower;
        and the part from the gaps in the model and the straightened sides. Shapes (cells,).
    """
    fine = patches(MAX_DEGREE)

    def change(nodes: np.ndarray, others: np.ndarray) -> np.ndarray:
        turns = abs(corner_angles(nodes, MAX_DEGREE) - corner_angles(others, MAX_DEGREE))
        return fine.metric_change(nodes, others) + np.max(turns * cones, axis=1) / np.pi

    lowered = cells.nodes + fine.lowered(cells.on_face, MAX_DEGREE - 2) - cells.on_face
    approximation = change(cells.nodes, lowered)
    approximation[cells.conical] = conical_remainder(cells.rays)
    return approximation, change(cells.nodes, cells.on_face)
