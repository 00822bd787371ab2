"""The triangulation of one face of a CAD model, from the breaks of its curves and points of its own."""

from __future__ import annotations

from collections import Counter
from typing import NamedTuple

import numpy as np

from ...errors import SurfaceError
from ...surface.connectivity import NEXT
from .charts import Chart
from .curves import Curve
from .delaunay import flipped, side_segments, triangulated
from .model import CadModel
from .quality import along_sides, patches, side_shares, total_turns

GUIDE = 4
"""The degree of the cells that are judged while meshing, and whose projections onto the face are the final ones."""
SAME_CORNER = 0.25
"""Two curves that end in one vertex meet in the chart too, unless they end this share of the face's parameters apart.
On the two sides of a seam they are a whole period apart."""
OUTLINE = np.linspace(0, 1, 33)
"""The fractions of each curve that show the extent of a face's parameters."""


class Arc(NamedTuple):
    """A curve as a part of one face's boundary."""

    curve: Curve
    side: int
    """0, or 1 for the second side of a seam."""
    corners: list[int]
    """The face's points at its two ends."""


class Face:
    """A face, with the mesh that the last call of ``triangulate`` made.

    Its points are numbered: first the corners where its curves meet, then the breaks inside the curves, then the rest.

    :arg model: the model.
    :arg tag: the face's tag there.
    :arg curves: all curves of the model, by tag.
    :arg collapsed: the tags of the curves that are single points.
    :raises SurfaceError: if its curves do not form closed loops.
    """

    xy: np.ndarray
    """The points in the chart. Shape (points, 2)."""
    segments: np.ndarray
    """The two points of each segment of the boundary, in the direction of its curve. Shape (segments, 2)."""
    segment_arcs: np.ndarray
    """The arc of each segment, and its number on that arc's curve. Shape (segments, 2)."""
    segment_xy: np.ndarray
    """The nodes of each segment in the chart. Shape (segments, GUIDE + 1, 2)."""
    triangles: np.ndarray
    """Anticlockwise in the chart. Shape (cells, 3)."""
    on_segment: np.ndarray
    """The segment that each side is, or -1. Shape (cells, 3)."""
    nodes_xy: np.ndarray
    """The nodes of the cells of degree GUIDE, in the chart. Shape (cells, nodes, 2)."""
    nodes: np.ndarray
    """The positions of the cells' nodes on the face. Shape (cells, nodes, 3)."""
    normals: np.ndarray
    """The face's normals there, of any length, and 0 at a pole. Shape (cells, nodes, 3)."""
    lengths: np.ndarray
    """The length of each curved side. Shape (cells, 3)."""
    bends: np.ndarray
    """The angle by which its tangent turns. Shape (cells, 3)."""

    def __init__(self, model: CadModel, tag: int, curves: dict[int, Curve], collapsed: set[int]) -> None:
        self.model = model
        self.tag = tag
        outlines = self._outlines(curves, collapsed)
        if all(curve in collapsed for curve, _ in outlines):
            raise SurfaceError(f"face {tag} has no boundary: the file is damaged")
        poles = {key: uv for key, uv in outlines.items() if key[0] in collapsed}
        outline = np.vstack(list(outlines.values()))
        self.chart = Chart(model, tag, outline, list(poles.values()))

        self.poles = {curves[curve].ends[0] for (curve, _), uv in poles.items() if self.chart.is_pole(uv)}
        """The model's vertices that are poles of this face."""
        self.corner_vertices: list[int] = []
        """The model's vertex at each corner."""
        ends: list[list[np.ndarray]] = []
        reach = SAME_CORNER * np.ptp(outline, axis=0)

        def corner(vertex: int, uv: np.ndarray) -> int:
            for number, other in enumerate(self.corner_vertices):
                if other == vertex and (vertex in self.poles or np.all(abs(uv - ends[number][0]) < reach)):
                    ends[number].append(uv)
                    return number
            self.corner_vertices.append(vertex)
            ends.append([uv])
            return len(ends) - 1

        self.arcs = [
            Arc(curves[curve], side, list(map(corner, curves[curve].ends, uv[[0, -1]])))
            for (curve, side), uv in outlines.items()
            if curve not in collapsed
        ]
        if any(len(meeting) % 2 for meeting in ends):
            raise SurfaceError(f"the curves around face {tag} do not form closed loops: the file is damaged")
        self._corners = np.array([self.chart.coordinates(np.array(meeting)).mean(axis=0) for meeting in ends])
        self.tips = []
        """The corners that are the tips of cones."""
        for number, vertex in enumerate(self.corner_vertices):
            if vertex in self.poles:
                self._corners[number] = self.chart.pole_near(self._corners[number])
                self.tips += [number] * self.chart.is_conical(self._corners[number])
        self.inner = np.empty((0, 2))
        """The points that are on no curve, in the chart."""

    def _outlines(self, curves: dict[int, Curve], collapsed: set[int]) -> dict[tuple[int, int], np.ndarray]:
        """The face's parameters along each side of each of its curves."""
        outlines = {}
        for tag, count in Counter(self.model.faces[self.tag]).items():
            t = np.interp(OUTLINE, (0, 1), self.model.curves[tag][0])
            sides = [self.model.curve_in_face(tag, t, self.tag, side) for side in range(min(count, 2))]
            if count == 1 or tag in collapsed or not np.array_equal(sides[0], sides[1]):  # else it bridges two loops
                outlines.update({(tag, side): uv for side, uv in enumerate(sides)})
        return outlines

    def _trace_boundary(self) -> np.ndarray:
        """Set the segments from the curves' breaks, and return the points of the boundary in the chart."""
        points = [self._corners]
        count = len(self._corners)
        segments, segment_arcs, segment_xy = [], [], []
        for number, (curve, side, corners) in enumerate(self.arcs):
            fractions = curve.along_segments(side_shares(GUIDE))
            uv = self.model.curve_in_face(curve.tag, curve.parameters(fractions), self.tag, side)
            xy = self.chart.coordinates(uv)
            gaps = self._corners[corners] - xy[[0, -1], [0, -1]]  # curves meet only to the model's tolerance
            xy += np.stack([1 - fractions, fractions], axis=-1) @ gaps
            chain = np.concatenate([corners[:1], count + np.arange(len(xy) - 1), corners[1:]])
            count += len(xy) - 1
            points.append(xy[1:, 0])
            segments.append(np.column_stack([chain[:-1], chain[1:]]))
            segment_arcs.append(np.column_stack([np.full(len(xy), number), np.arange(len(xy))]))
            segment_xy.append(xy)
        self.segments, self.segment_arcs, self.segment_xy = map(np.concatenate, (segments, segment_arcs, segment_xy))
        return np.vstack(points)

    def triangulate(self) -> np.ndarray:
        """Make the mesh of the present points.

        :returns: the segments that are not edges of it. If there are any, there is no mesh until they are split.
        """
        boundary = self._trace_boundary()
        self.xy = np.vstack([boundary, self.inner])
        self.triangles, missing = triangulated(self.xy, self.segments)
        if len(missing):
            return missing
        derivatives = self.chart.evaluate(self.xy)[1]
        self.triangles = flipped(self.triangles, self.xy, derivatives @ derivatives.mT)
        if self.tips:  # a tip is corner 0 of its cells
            first = np.isin(self.triangles, self.tips).argmax(axis=1)
            self.triangles = np.take_along_axis(self.triangles, (first[:, None] + np.arange(3)) % 3, axis=1)
        self.on_segment = side_segments(self.triangles, self.segments)
        self.nodes_xy = self.with_boundary(patches(GUIDE).lam @ self.xy[self.triangles], self.segment_xy)
        self.nodes, derivatives = self.chart.evaluate(self.nodes_xy)
        self.normals = np.cross(derivatives[..., 0, :], derivatives[..., 1, :])
        chords = np.diff(along_sides(self.nodes, GUIDE), axis=2)
        self.lengths = np.linalg.norm(chords, axis=-1).sum(axis=2)
        self.bends = total_turns(chords) / (1 - side_shares(GUIDE)[1])  # each end has half a chord more
        return missing

    def with_boundary(self, nodes: np.ndarray, curves: np.ndarray) -> np.ndarray:
        """Bend cells so that their sides on the boundary pass through given points.

        :arg nodes: shape (cells, nodes, dimension).
        :arg curves: the nodes of each segment, with its ends. Shape (segments, degree + 1, dimension).
        """
        on_boundary = self.on_segment >= 0
        segments = self.on_segment[on_boundary]
        forwards = self.triangles[:, NEXT][on_boundary] == self.segments[segments, 0]
        inner = curves[segments, 1:-1]
        return patches(curves.shape[1] - 1).bent(
            nodes, on_boundary, np.where(forwards[:, None, None], inner, inner[:, ::-1])
        )
