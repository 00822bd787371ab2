"""The connection of the normals: the curvature of the piecewise smooth surface that flat triangles sample.

A CAD program puts vertices only where the surface ends or bends, so the angle defects do not say where the curvature
is. The normals do. Creases cut the triangles around each vertex into fans, and each fan gets one normal n, a
weighted mean of its triangles' normals N. Each side gets a direction d at each of its ends, in the plane normal to n:
that of the crease if the side runs along one, and otherwise the projection of the side.

The curved triangle that a flat one stands for then has

    the angle at corner i              = the angle about n_i between the directions of its two sides,
    the geodesic curvature of side ij  = the angle about n_j from P d_i to d_j,

where P is the least rotation that takes n_i to n_j, which is parallel transport on the unit sphere. The connection is
the polyhedron's plus the blow-up Whitney 1-form whose integral over arc i is the first angle less the flat one, and
over side ij the second. By the Gauss-Bonnet theorem, the curvature in a triangle is then the area of its Gauss image
(n_0, n_1, n_2). A crease holds the sum of the geodesic curvatures on its two sides, and a vertex keeps what is left of
its angle defect: nothing on a smooth face or crease, and the true defect at a corner or at the tip of a cone.

A cone point costs a field an energy of the first order in its defect, however small, and spread curvature only one of
the second. So what is left of a defect is spread over its arcs if it is no larger than the error of the normals there.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np

from .connectivity import NEXT, PREVIOUS
from .folds import Folds, dot, rotated, unit
from .triangles import angles, areas

ASKEW = np.radians(25)
"""A side further than this from the line in which its two tangent planes meet does not follow that line."""

UNRESOLVED = 0.5
"""The normals cannot tell a defect from 0 if it is below this many times the largest abs(n - N) at its vertex."""
ONE_STRIP = 2.5
"""A shallow crease may be one edge of a fillet. It then leaves a defect of about twice the abs(n - N) beside it."""
ENDS = np.column_stack([NEXT, PREVIOUS])
"""The corners at the tail and at the head of each side, which runs anticlockwise."""

Coupling = Callable[[np.ndarray], np.ndarray]
"""A linear, self-adjoint map between arrays with a row for each triangle. Only such maps link the triangles."""
Share = Callable[[Coupling, np.ndarray], np.ndarray]


def _applied(coupling: Coupling, values: np.ndarray) -> np.ndarray:
    return coupling(values)


def _totals(labels: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Replace each of some values by the sum of all with its label. The labels index their leading axes."""
    sums = np.zeros((labels.max() + 1, *values.shape[labels.ndim :]))
    np.add.at(sums, labels, values)
    return sums[labels]


def _chords(corners: np.ndarray) -> np.ndarray:
    """The unit vector along each side, with an axis for its two ends. Shape (triangles, 3, 1, 3)."""
    return unit(corners[:, PREVIOUS] - corners[:, NEXT])[:, :, None]


def _angle(start: np.ndarray, end: np.ndarray, axis: np.ndarray) -> np.ndarray:
    """The angle about a unit axis from one vector to another. One of the two must be normal to the axis."""
    return np.arctan2(dot(np.cross(start, end), axis), dot(start, end))


class NormalField:
    """The creases of flat triangles, the normals at their corners, and the connection of those.

    :arg folds: the triangles.
    :arg crease_angle: in degrees. An edge that bends by more is a crease.
    :arg shallow_creases: the other creases, by their numbers among the ``twins``.
    :arg tips: vertices that are known to be the tips of cones. Those on a crease are judged by their normals alone.
    """

    def __init__(self, folds: Folds, crease_angle: float, shallow_creases: np.ndarray, tips: np.ndarray) -> None:
        self.folds = folds
        limit = np.radians(crease_angle)
        shallow = np.isin(np.arange(len(folds.bends)), shallow_creases)
        self._sharp = shallow | (folds.bends > limit)  # for each of the twins
        self.creases = folds.on_sides(self._sharp)
        """Whether the side opposite each corner is a crease. Shape (triangles, 3)."""
        self.inferred = folds.on_sides(shallow)
        """Whether that side is a crease that bends by less than the crease angle. Shape (triangles, 3)."""
        self.fans = folds.connectivity.fans_across(~self._sharp)
        """For each corner, a label that it shares with those that it joins across smooth edges."""
        self.cell_normals = folds.normals
        """N, the unit normal of each triangle. Shape (triangles, 3)."""

        self.fan_normals = self._fan_means(folds.corners, folds.normals, _applied)
        """The mean normal of each corner's fan. Shape (triangles, 3, 3)."""
        too_far = dot(self.fan_normals, folds.normals[:, None]) <= np.cos(min(limit, np.pi / 2))
        self.tips = _totals(self.fans, too_far) > 0
        """Whether each corner is at the tip of a cone, where n = N. Shape (triangles, 3)."""
        faces = folds.connectivity.faces
        self.tips |= np.isin(faces, tips) & ~folds.vertices_on(self._sharp)[faces]
        self.normals = np.where(self.tips[..., None], folds.normals[:, None], self.fan_normals)
        """n at each corner, on the same side as N. Shape (triangles, 3, 3)."""

        lines = self._crease_lines(self.normals[:, ENDS], _applied)
        self._follows = abs(dot(lines, _chords(folds.corners))) > np.cos(ASKEW)  # (triangles, side, end)
        self._unresolved = np.zeros(self.fans.shape, dtype=bool)
        left = self._left_over(self.form_of(folds.corners))
        self._unresolved = left < self._doubts(folds.vertices_on(shallow))
        self.possible_corners = left * (self._unresolved & (left >= self._doubts(np.zeros_like(folds.defects))))
        """At each corner, the defect that is spread only as its shallow crease may be the edge of a fillet."""
        self.form = self.form_of(folds.corners)
        """The integrals of the 1-form over the three arcs and the three sides. Shape (triangles, 6)."""

    @property
    def curvatures(self) -> np.ndarray:
        """The integral of the Gauss curvature over each triangle."""
        return self.form[:, :3].sum(axis=1) - self.form[:, 3:].sum(axis=1)

    @property
    def leans(self) -> np.ndarray:
        """The length of n - N at each corner. Shape (triangles, 3)."""
        return np.linalg.norm(self.normals - self.cell_normals[:, None], axis=-1)

    def form_of(self, corners: np.ndarray, share: Share = _applied) -> np.ndarray:
        """Compute the 1-form for given positions of the corners, with the creases, facets and tips that were found.

        :arg corners: of the shape (triangles, 3, 3).
        :arg share: applies each coupling between the triangles to its values. All else is local to a triangle, so
            a derivative with respect to the corners need only intercept these.
        :returns: the integrals over the three arcs and the three sides, of the shape (triangles, 6).
        """
        flat = unit(np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0]))
        normals = np.where(self.tips[..., None], flat[:, None], self._fan_means(corners, flat, share))
        ends = normals[:, ENDS]  # (triangles, side, end, 3), as are the lines and the directions
        chords = _chords(corners)
        lines = self._crease_lines(ends, share)
        projections = unit(chords - dot(chords, ends)[..., None] * ends)
        directions = np.where(self._follows[..., None], lines * np.sign(dot(lines, chords))[..., None], projections)

        # The angle of each direction from its chord, once the flat triangle is tilted from N to n.
        turns = _angle(rotated(chords, flat[:, None, None], ends), directions, ends)
        arcs = turns[:, NEXT, 1] - turns[:, PREVIOUS, 0]  # from the side that leaves a corner to the one that arrives
        flat_angles = angles(corners)
        sums = share(partial(_totals, self.folds.connectivity.faces), np.stack([flat_angles, arcs], axis=-1))
        arcs += self._unresolved * (2 * np.pi - sums.sum(axis=-1)) * flat_angles / sums[..., 0]
        carried = rotated(directions[:, :, 0], ends[:, :, 0], ends[:, :, 1])
        return np.hstack([arcs, _angle(carried, directions[:, :, 1], ends[:, :, 1])])

    def _left_over(self, form: np.ndarray) -> np.ndarray:
        """At each corner, the lesser of its vertex's defect and of what a form leaves of that, in size.

        Both tend to the defect of a true corner. Where a crease fades out at another, only the second stays large: the
        normals of the two fans there differ, although the faces are tangent.
        """
        faces = self.folds.connectivity.faces
        defects = self.folds.defects[faces]
        return np.minimum(abs(defects - _totals(faces, form[:, :3])), abs(defects))

    def _doubts(self, on_shallow_creases: np.ndarray) -> np.ndarray:
        """At each corner, the largest defect that the error of the normals can explain."""
        faces = self.folds.connectivity.faces
        one_strip = ONE_STRIP * self.leans.max(axis=1, keepdims=True) * on_shallow_creases[faces]
        bounds = np.zeros(len(self.folds.defects))
        np.maximum.at(bounds, faces, np.maximum(UNRESOLVED * self.leans, one_strip))
        bounds[self.folds.connectivity.boundary_edges] = 0
        return bounds[faces]

    def _fan_means(self, corners: np.ndarray, flat: np.ndarray, share: Share) -> np.ndarray:
        """The mean of the normals ``flat`` over each corner's fan, weighted by angle times the area of the facet.

        A facet is a patch of coplanar triangles. With those weights a plane keeps its own normal where it runs into a
        fillet. Shape (triangles, 3, 3).
        """
        signs = self.folds.corner_windings[..., None]
        facet_areas = share(partial(_totals, self.folds.facets), areas(corners)[:, None])
        weighted = (angles(corners) * facet_areas)[..., None] * signs * flat[:, None]
        return signs * unit(share(partial(_totals, self.fans), weighted))

    def _crease_lines(self, ends: np.ndarray, share: Share) -> np.ndarray:
        """At both ends of each crease, the line in which its two tangent planes meet, and 0 on the other sides."""
        return unit(np.cross(ends, share(self._across_creases, ends)))

    def _across_creases(self, ends: np.ndarray) -> np.ndarray:
        """Swap values of the shape (triangles, side, end, k) across each crease, and zero those of other sides."""
        connectivity = self.folds.connectivity
        twins = connectivity.twins[:, self._sharp]
        own = ends.reshape(-1, *ends.shape[2:])
        others = own[twins[::-1]]  # (2, creases, end, k)
        swapped = np.zeros_like(own)
        swapped[twins] = np.where(connectivity.clash[self._sharp, None, None], others, others[:, :, ::-1])
        return swapped.reshape(ends.shape)
