"""Where a curvature model puts the angle defects of a surface, and how a refined surface inherits that.

A model adds a blow-up Whitney 1-form alpha to the polyhedron's connection. Its integrals over the arcs around a vertex
take that much of the defect delta = 2 pi - (the sum of the angles) away. The spread form has the integral
delta * angle / (the sum of the angles) over each arc, and 0 over each side, which leaves a constant curvature in each
triangle. The form of the normals is in :mod:`.normals`. Both belong to the unrefined surface: made anew on finer
triangles, they would tend to the polyhedron.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass, field, fields
from functools import cached_property
from typing import ClassVar

import numpy as np

from ..errors import check_choice
from .connectivity import NEXT, PREVIOUS
from .folds import CREASE_ANGLE
from .geometry import Geometry
from .normals import NormalField
from .thin import Totals, fan_totals, shared_out
from .triangulation import Triangulation

FLAT = 1e-10
"""An angle defect below this is the rounding error of the angles."""
NEGLIGIBLE = 1e-6
"""What the normals leave of a defect is rounding below this. Its effect on an eigenvalue is of the same size."""
CURVED_CORNER = np.radians(5)
"""Between curved cells, a smaller angle defect is taken for the error of their shape, and a larger one for a corner."""
BY_SHAPE = "the curved shape carries the curvature itself"
BY_METRIC = "the surface is known by its metric"
"""Two reasons for the spread model, which then only mends the errors of the cells."""


def _no_numbers() -> np.ndarray:
    return np.zeros(0, dtype=int)


def angle_defects(geometry: Geometry) -> np.ndarray:
    """2 pi less the sum of the true angles at each vertex of the unrefined triangles, and 0 on the boundary."""
    defects = 2 * np.pi - geometry.total_angles
    defects[geometry.cells.connectivity.boundary_edges] = 0
    return np.where(abs(defects) > FLAT, defects, 0)


def spread_form(defects: np.ndarray, angles: np.ndarray, totals: Totals) -> np.ndarray:
    """The six integrals, on each triangle, of the 1-form that spreads some defects. See :func:`shared_out`."""
    shares = shared_out(defects, angles, totals)
    return np.hstack([shares, np.zeros_like(shares)])


@dataclass(eq=False)
class SurfaceConnection:
    """A curvature model on the unrefined triangles of a surface, with the creases and corners that its input shows."""

    model: ClassVar[str]
    """The model's name, as users give it."""

    geometry: Geometry
    reason: str
    """Why the input has this model: a phrase with no full stop, such as ``"no sign of a CAD mesh"``."""
    _: KW_ONLY
    crease_angle: float = CREASE_ANGLE
    """In degrees. Edges that bend by more are creases, for a fitted shape and for the normals."""
    shallow_creases: np.ndarray = field(default_factory=_no_numbers)
    """The creases that bend by less, by their numbers among the ``twins`` of the connectivity."""
    corners: np.ndarray = field(default_factory=_no_numbers)
    """The vertices that the input shows to be corners or tips, and that keep their defects in every model."""
    correction: np.ndarray | None = None
    """What the spread model adds to its 1-form, to move a sample's curvature back to its creases and corners."""
    true_creases: bool = False
    """Whether sharp edges were designed, as on a CAD part. On a scan they are noise."""
    settled: bool = False
    """Whether the surface is known to be smooth but for those creases and corners, so that all models are one."""

    def __post_init__(self) -> None:
        self._others: dict[str, SurfaceConnection] = {}

    def as_model(self, model: str | None) -> SurfaceConnection:
        """The connection that a ``curvature`` argument asks for. None asks for this one.

        :raises ValueError: for an unknown name.
        """
        if model in (None, self.model):
            return self
        check_choice("curvature", model, MODELS)
        if model not in self._others:
            given = {item.name: getattr(self, item.name) for item in fields(self)}
            if model == "spread" and not self.settled:  # whoever asks for it on a CAD mesh means every defect
                given["corners"] = _no_numbers()
            self._others[model] = KINDS[model](**given | {"reason": "as asked"})
        return self._others[model]

    @property
    def kept(self) -> np.ndarray:
        """Whether each vertex keeps whatever angle defect it has."""
        return np.isin(np.arange(len(self.geometry.cells.vertex_ids)), self.corners)

    @property
    def cones(self) -> np.ndarray:
        """Whether each vertex is a cone point: one that keeps a defect, and has one."""
        kept = self.kept
        return kept & (angle_defects(self.geometry) != 0) if kept.any() else kept

    @property
    def form(self) -> np.ndarray:
        """The integrals of alpha over the arcs and the sides, as :func:`inherited_form` takes them."""
        faces = self.geometry.cells.faces
        defects = np.where(self.kept, 0, angle_defects(self.geometry))
        return spread_form(defects[faces], self.geometry.angles, fan_totals(faces))


class Spread(SurfaceConnection):
    """Each defect but those of the ``corners`` is spread over the triangles around its vertex."""

    model = "spread"

    @property
    def form(self) -> np.ndarray:
        return super().form if self.correction is None else super().form + self.correction


class Vertices(SurfaceConnection):
    """Each defect stays at its vertex, as on a polyhedron."""

    model = "vertices"

    @property
    def kept(self) -> np.ndarray:
        return super().kept | (not self.settled)


class Normals(SurfaceConnection):
    """The curvature is that of the normals on each side of the creases. Curved cells have normals of their own."""

    model = "normals"

    def as_model(self, model: str | None) -> SurfaceConnection:
        other = super().as_model(model)
        return self if self.settled else other

    @cached_property
    def normal_field(self) -> NormalField:
        """The creases, the normals and the 1-form of the flat triangles."""
        return NormalField(self.geometry.cells.folds, self.crease_angle, self.shallow_creases, self.corners)

    @property
    def kept(self) -> np.ndarray:
        cells = self.geometry.cells
        defects = angle_defects(self.geometry)
        if self.geometry.curved:
            return super().kept | (abs(defects) > CURVED_CORNER) & (not self.settled)
        defects -= np.bincount(cells.faces.ravel(), self.form[:, :3].ravel())
        defects[cells.connectivity.boundary_edges] = 0
        return abs(defects) > NEGLIGIBLE

    @property
    def cones(self) -> np.ndarray:
        return super().cones if self.geometry.curved else self.kept

    @property
    def form(self) -> np.ndarray:
        return super().form if self.geometry.curved else self.normal_field.form


KINDS: dict[str, Callable[..., SurfaceConnection]] = {kind.model: kind for kind in (Spread, Vertices, Normals)}
MODELS = tuple(KINDS)


def normal_field(connection: SurfaceConnection) -> NormalField:
    """The normals of a connection's flat triangles, with its creases, whatever its model."""
    normals = connection.as_model("normals")
    assert isinstance(normals, Normals)
    return normals.normal_field


def inherited_form(form: np.ndarray, cells: Triangulation, triangles: np.ndarray, order: np.ndarray) -> np.ndarray:
    """Interpolate a blow-up Whitney 1-form of unrefined triangles on some triangles of a refinement.

    With the integrals a_i over the arcs and e_i over the sides, the form is sum_i a_i d tau_i + (e_i - a_i) phi_i.
    Here tau_i runs from 0 to 1 across corner i, and phi_i is the Whitney form of the side opposite. The interpolant
    has the same integrals over the arcs and sides of the smaller triangles, and so the same curvature.

    :arg form: a_i and e_i for each triangle of the root, of the shape (root's triangles, 6). Arcs run anticlockwise
        about their vertices, and sides anticlockwise about their triangles.
    :arg cells: the refinement, or the root itself.
    :arg triangles: the numbers of some of its triangles.
    :arg order: the corners of each of these, in the order that the result refers to. Shape (len(triangles), 3).
    :returns: the six integrals of each of these triangles.
    """
    _, parents, corners = cells.ancestry
    arcs, sides = np.split(form[parents[triangles]], 2, axis=1)
    lam = corners[triangles[:, None], order]  # (triangles, corner, coordinate in the parent)

    def potential(towards: np.ndarray) -> np.ndarray:
        """sum_i a_i tau_i at each corner, as a limit along the side towards another corner."""
        point = np.where((lam == 1)[..., None], lam[:, towards, None], lam[:, :, None])  # cell, corner, i, coordinate
        ahead = point[:, :, range(3), NEXT]
        behind = point[:, :, range(3), PREVIOUS]
        return np.einsum("cvi,ci->cv", behind / (ahead + behind), arcs)

    forwards, backwards = potential(NEXT), potential(PREVIOUS)
    whitney = np.cross(lam[:, NEXT], lam[:, PREVIOUS] - lam[:, NEXT])  # the integral of phi_i over each side
    along_sides = backwards[:, PREVIOUS] - forwards[:, NEXT] + np.einsum("cvi,ci->cv", whitney, sides - arcs)
    mirrored = (order[:, 1] - order[:, 0]) % 3 != 1
    return np.where(mirrored, -1, 1)[:, None] * np.hstack([backwards - forwards, along_sides])
