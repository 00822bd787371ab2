"""A coarse mesh of curved triangles on a CAD model, by Delaunay refinement.

The curves are divided first. Each face is then triangulated in its chart, again and again, and each time the edges
that fail the first of these tests are split:

1. A segment of the boundary is an edge of the triangulation, and bulges into its cell by under a third of the height.
2. An edge is no longer than the size function allows.
3. The normal turns little along an edge, and the cells at the tip of a cone are narrow.
4. No angle is obtuse by much. A segment opposite one is split at the foot of the altitude, as in Bern and Eppstein,
   "Polynomial-size nonobtuse triangulation of polygons" (1992), which lines up the vertices across a narrow face.
5. The curved cell is far from folding.

No test bounds the small angles. Interpolation needs only the bound on the large ones (Babuska and Aziz, 1976), so
cells can be long along a fillet or a thin wall. Splitting a segment sends the face on its other side round again.
"""

from __future__ import annotations

import numpy as np

from ... import progress
from ...errors import SurfaceError
from ...surface.nearby import Nearby
from ..repair.distortion import position
from .curves import Curve
from .delaunay import cross, terminal_sides
from .faces import GUIDE, Face
from .model import CadModel
from .quality import along_sides, corner_angles, distorted, total_turns
from .sizes import Sizes

MAX_CAD_CELLS = 250_000
"""Each holds 66 points, and takes about a millisecond to make. Refining the mesh afterwards is far cheaper."""
COARSEST = 0.25
"""The default for the longest edge, as a share of the diagonal of the model's bounding box."""
FINEST = 1e-4
"""The size function stays above this share of the diagonal."""
SHORTEST = 1e-6
"""No edge below this share of the diagonal is split, and a closed curve so short is a point."""
KINK = 1e-5
"""A face whose normal still turns too much along an edge of this share of its own extent is not smooth."""
TIP = 0.1
"""The size at the tip of a cone, as a share of the shortest curve that ends there."""
DIAGONAL = 1.5
"""An edge inside a face may be this much longer than the size, as the diagonal of a square is."""
SLACK = 1.001
"""An edge may exceed its limit by this factor, so that rounding does not decide between equal lengths."""
BULGE = 1 / 3
"""The share of its height by which a cell's side may bulge inwards. New vertices, at half the height, stay inside."""
TURN = np.radians(60)
"""The most that the normal turns along an edge. A quarter-round fillet is then two cells across."""
CURVE_TURN = np.radians(36.5)
"""The most that a curve turns along a segment, which gives a circle ten."""
SEAM_TURN = np.radians(46)
"""The most for a seam, whose vertices then line up with those inside the face, which come from halving."""
SECTOR = np.radians(31)
"""The widest cell around the axis of a cone's tip. Polynomial cells there miss up to SECTOR^2 / 24 of its angle."""
OBTUSE = np.radians(140)
"""The largest angle of a cell."""
OBTUSE_ROUNDS = 30
"""After so many rounds for obtuse angles in one face the rest stay, as they cost only accuracy."""
DENSITY = 0.4
"""The least area density in a cell, as a share of that at its centre."""
STRAIGHT = 3e-3
"""In radians: a distorted cell whose sides bend by less is not split but made flat. That ends the refinement at a
cusp, where two curves are tangent and no curved cell has a Jacobian."""
SPACING = 0.35
"""Points that are added at once keep this share of their edges' lengths apart."""
ROUNDS = 200
"""The most times that a face is triangulated."""


class CadMesh:
    """The curves and faces of a model, divided into cells.

    :arg model: the model.
    :arg mesh_size: the longest edge, or None for a share of the model's size.
    :raises SurfaceError: if a face cannot be meshed, or the cells would be more than ``MAX_CAD_CELLS``.
    """

    def __init__(self, model: CadModel, mesh_size: float | None) -> None:
        self.model = model
        _check_cells(len(model.faces))
        curves = {tag: Curve(model, tag) for tag in model.curves}
        self.diameter = float(np.linalg.norm(np.ptp(np.vstack([c.samples for c in curves.values()]), axis=0)))
        self.shortest = SHORTEST * self.diameter
        collapsed = {tag for tag, c in curves.items() if c.length <= self.shortest and c.ends[0] == c.ends[1]}
        self.faces = [Face(model, tag, curves, collapsed) for tag in model.faces]
        self.neighbours: dict[Curve, list[Face]] = {}
        """The faces on each curve. A seam has its face twice."""
        for face in self.faces:
            for arc in face.arcs:
                self.neighbours.setdefault(arc.curve, []).append(face)

        self.longest = COARSEST * self.diameter if mesh_size is None else mesh_size
        if mesh_size is not None:
            area = sum(abs(model.area(face.tag)) for face in self.faces)
            length = sum(curve.length for curve in self.neighbours)
            _check_cells(max(4 * area / mesh_size, length) / mesh_size, f"with a mesh size of {mesh_size:g} mm, ")
        self.sizes = Sizes(FINEST * self.diameter)
        self._divide_curves()
        self._waiting = dict.fromkeys(self.faces)  # an ordered set
        self._rounds = dict.fromkeys(self.faces, 0)
        self._obtuse_rounds = dict.fromkeys(self.faces, 0)
        self._cells = dict.fromkeys(self.faces, 0)

    def _divide_curves(self) -> None:
        """Divide by turning, which gives the sources of the size function, and then halve until that is met."""
        points = [np.empty((0, 3))]
        sizes = [np.empty(0)]
        for curve, faces in self.neighbours.items():
            seam = len(set(faces)) < len(faces)
            curve.divide_by_turning(SEAM_TURN if seam else CURVE_TURN)
            if not seam:  # which is no feature of the shape
                points.append(curve.points(curve.along_segments(np.array([0, 0.5, 1]))).reshape(-1, 3))
                sizes.append(np.repeat(curve.length * np.diff(curve.breaks), 3))
        for face in self.faces:
            for tip in face.tips:
                points.append(self.model.vertices[face.corner_vertices[tip]][None])
                sizes.append(TIP * np.min([arc.curve.length for arc in face.arcs if tip in arc.corners], keepdims=True))
        self.sizes.add(np.vstack(points), np.concatenate(sizes))

        for curve in self.neighbours:
            while True:
                middles = curve.along_segments(np.array([0.5]))[:, 0]
                allowed = np.minimum(self.sizes(curve.points(middles)), self.longest)
                long = curve.length * np.diff(curve.breaks) > SLACK * allowed
                if not long.any():
                    break
                curve.add_breaks(middles[long])

    def refine(self) -> None:
        """Work on the faces that have changed, until all pass the tests."""
        while self._waiting:
            face = next(iter(self._waiting))
            done = len(self.faces) - len(self._waiting)
            progress.stage(f"meshing the CAD model: {done} of {len(self.faces)} faces")
            while face in self._waiting:
                del self._waiting[face]
                self._rounds[face] += 1
                if self._rounds[face] > ROUNDS:
                    raise self.failure(face, "refinement does not end")
                self._improve(face)

    def failure(self, face: Face, cause: str, near: np.ndarray | None = None) -> SurfaceError:
        """The error for a ``face`` that cannot be meshed for some ``cause``, ``near`` a point or its first vertex."""
        point = self.model.vertices[face.corner_vertices[0]] if near is None else near
        return SurfaceError(f"face {face.tag} cannot be meshed, near {position(point)}: {cause}")

    def _improve(self, face: Face) -> None:
        """Triangulate a face, and split the edges that fail the first test that any fails."""
        missing = face.triangulate()
        if len(missing):
            lengths = np.linalg.norm(face.segment_xy[missing, 0] - face.segment_xy[missing, -1], axis=1)
            if lengths.max() < self.shortest or len(face.segments) > MAX_CAD_CELLS / 10:
                place = face.chart.evaluate(face.segment_xy[missing[0], 0])[0]
                raise self.failure(face, "its boundary crosses or touches itself", place)
            self._split_segments(face, missing[lengths >= self.shortest])
            return
        if not len(face.triangles):
            raise self.failure(face, "it has no area")
        self._cells[face] = len(face.triangles)
        _check_cells(sum(self._cells.values()))
        for test in (self._bulging, self._long, self._turning, self._obtuse, self._distorted):
            if test(face):
                return

    def _bulging(self, face: Face) -> bool:
        """Test 1. This method and the next four split what fails, and return whether anything did."""
        tails, middles, heads = np.moveaxis(along_sides(face.nodes_xy, GUIDE)[:, :, :: GUIDE // 2], 2, 0)
        bulges = cross(heads - tails, middles - tails) / cross(heads - tails, face.xy[face.triangles] - tails)
        return self.split(face, np.where((bulges > BULGE) & (face.bends > STRAIGHT), bulges, 0))

    def _long(self, face: Face) -> bool:
        """Test 2."""
        sizes = self.sizes(along_sides(face.nodes, GUIDE)[:, :, GUIDE // 2])
        allowed = np.minimum(DIAGONAL * sizes, self.longest)
        return self.split(face, np.where(face.lengths > SLACK * allowed, face.lengths, 0))

    def _turning(self, face: Face) -> bool:
        """Test 3. Of the sides that turn much, split the one across the bend, which is short, and not the diagonal."""
        turns = total_turns(along_sides(face.normals, GUIDE))  # (cells, 3)
        around_tip = np.isin(face.triangles, face.tips)
        turns = np.maximum(turns, around_tip * face.bends * TURN / SECTOR)
        if (kinks := (turns > TURN) & (face.lengths < KINK * np.ptp(face.xy, axis=0).max())).any():
            raise self.failure(face, "it has a fold or a crease inside it", face.nodes[kinks.any(axis=1), 0][0])
        candidates = (turns.max(axis=1, keepdims=True) > TURN) & (turns > TURN / 2)
        return self.split(face, candidates * turns**2 / face.lengths)

    def _obtuse(self, face: Face) -> bool:
        """Test 4. An angle opposite an inner edge waits for those opposite segments, which are its usual cause."""
        obtuse = (corner_angles(face.nodes, GUIDE) > OBTUSE) & (face.lengths > self.shortest)
        if not obtuse.any() or self._obtuse_rounds[face] == OBTUSE_ROUNDS:
            return False
        self._obtuse_rounds[face] += 1
        cells, corners = np.nonzero(obtuse & (face.on_segment >= 0))
        if not len(cells):
            return self.split(face, terminal_sides(face.triangles, face.lengths, obtuse.any(axis=1)) * face.lengths)
        self._split_segments(face, face.on_segment[cells, corners], face.nodes[cells, corners])
        return True

    def _distorted(self, face: Face) -> bool:
        """Test 5. A bent segment is the usual cause, so it is split unless another side is twice as long."""
        bad = distorted(face.nodes, GUIDE, DENSITY) & (face.bends.max(axis=1) > STRAIGHT)
        weights = 1 + (face.on_segment >= 0) * np.where(face.bends > STRAIGHT, 1, 0.5)
        on_curve = (face.on_segment >= 0)[np.arange(len(bad)), (weights * face.lengths).argmax(axis=1)]
        if (bad & on_curve).any():
            return self.split(face, (bad & on_curve)[:, None] * weights * face.lengths, graded=True)
        return self.split(face, terminal_sides(face.triangles, face.lengths, bad) * face.lengths)

    def split(self, face: Face, scores: np.ndarray, graded: bool = False) -> bool:
        """Halve in each cell the side with the highest score, if that is positive.

        :arg face: the face.
        :arg scores: shape (cells, 3).
        :arg graded: whether the cells around are to be graded towards the halved segments.
        :returns: whether any side was split.
        """
        scores = np.where(face.lengths > self.shortest, scores, 0)
        cells = np.flatnonzero(scores.max(axis=1) > 0)
        cells = cells[np.argsort(-scores[cells].max(axis=1), kind="stable")]
        sides = scores[cells].argmax(axis=1)
        segments = face.on_segment[cells, sides]
        middles = along_sides(face.nodes, GUIDE)[cells, sides, GUIDE // 2]
        lengths = face.lengths[cells, sides]
        inner = segments < 0
        xy = along_sides(face.nodes_xy, GUIDE)[cells, sides, GUIDE // 2]
        self._add_points(face, xy[inner], middles[inner], SPACING * lengths[inner])
        self._split_segments(face, segments[~inner])
        if graded:
            self.sizes.add(middles[~inner], lengths[~inner])
        return bool(len(cells))

    def _add_points(self, face: Face, xy: np.ndarray, points: np.ndarray, spacings: np.ndarray) -> None:
        """Add inner points, at ``xy`` in the chart and ``points`` in space, but none close to an earlier one."""
        if len(xy):
            kept = np.ones(len(xy), dtype=bool)
            for number, close in enumerate(Nearby(points).within(points, spacings)):
                if kept[number]:
                    kept[[other for other in close if other > number]] = False
            face.inner = np.vstack([face.inner, xy[kept]])
            self._waiting[face] = None

    def _split_segments(self, face: Face, segments: np.ndarray, apexes: np.ndarray | None = None) -> None:
        """Halve segments of a face's boundary, or split each where it is nearest to its row of ``apexes``."""
        arcs, numbers = face.segment_arcs[segments].T
        tags = np.array([arc.curve.tag for arc in face.arcs])[arcs]
        for curve in dict.fromkeys(face.arcs[arc].curve for arc in arcs):
            own = np.flatnonzero(tags == curve.tag)
            own = own[np.unique(numbers[own], return_index=True)[1]]  # the two sides of a seam may ask for one segment
            low, high = curve.breaks[numbers[own]], curve.breaks[numbers[own] + 1]
            fractions = (low + high) / 2
            if apexes is not None:
                feet, at = curve.nearest(apexes[own], fractions)
                margins = np.linalg.norm(feet - apexes[own], axis=1) / curve.length / 2
                fractions = np.where((at > low + margins) & (at < high - margins), at, fractions)
            curve.add_breaks(fractions)
            self._waiting.update(dict.fromkeys(self.neighbours[curve]))


def _check_cells(count: float, condition: str = "") -> None:
    if count > MAX_CAD_CELLS:
        advice = "take a larger one, and refine the mesh" if condition else "remove its smallest features"
        raise SurfaceError(f"{condition}the model needs more than the limit of {MAX_CAD_CELLS:,} cells: {advice}")
