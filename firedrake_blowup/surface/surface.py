"""A triangulated surface that has passed its checks."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .connectivity import Connectivity
from .folds import CREASE_ANGLE, Folds
from .geodesic import GeodesicTriangles, geodesic_angles
from .normals import NormalField
from .polynomial_metric import PolynomialMetric
from .shapes import Shape, shape_angles
from .triangles import angles, edge_lengths


class Lineage(NamedTuple):
    """Where the triangles of a refined surface lie in the unrefined one, whose vertices they number first."""

    root: Surface
    triangles: np.ndarray
    """The root's triangle that holds each triangle. Both wind the same way. Shape (triangles,)."""
    corners: np.ndarray
    """The barycentric coordinates of each corner in the root's triangle. Shape (triangles, 3, 3). They are dyadic, and
    so exact, except on geodesic triangles."""


class Chart(NamedTuple):
    """A fundamental polygon in the plane, on which a surface with no embedding is drawn."""

    shape: Shape
    labels: Sequence[tuple[str, np.ndarray]]
    """The letters of the polygon's word, each with the middle of its side."""
    hyperbolic: bool = False
    """Whether the unit circle is the boundary of the Poincare disk."""


@dataclass
class Surface:
    """A manifold triangulation, with the way back to the numbering of its source.

    The *source* is the file or the arrays that the user gave. The *root* is the surface before any refinement.
    """

    faces: np.ndarray
    """The three vertices of each triangle. Shape (triangles, 3)."""
    vertices: np.ndarray | None
    """The positions, of the shape (vertices, 2 or 3), or None if only the edge lengths are known."""
    layout: np.ndarray | None
    """If there are no ``vertices``: each triangle laid out by itself. Shape (triangles, 3, 3)."""
    face_ids: np.ndarray
    """The source's face that each triangle belongs to."""
    vertex_ids: np.ndarray
    """The source's vertex that each vertex is a copy of, or -1 for one that refinement made."""
    welded: np.ndarray
    """For each of the source's vertices, the one that stands for it in ``vertex_ids``."""
    face_count: int
    """The number of faces in the source."""
    notes: list[str]
    """What was repaired, left out or assumed, for the user."""
    shape: Shape | None = None
    """For a curved surface: the map from barycentric coordinates in each triangle to its true points."""
    geometry_degree: int = 1
    """The degree of the polynomial cells that a mesh is to have."""
    gauss_curvature: float = 0
    """For a surface known by its edge lengths: the constant curvature inside its geodesic triangles."""
    cell_tags: dict[int, np.ndarray] = field(default_factory=dict)
    """For each of the source's tags, whether each triangle has it."""
    side_tags: dict[int, np.ndarray] = field(default_factory=dict)
    """For each of the source's tags, whether the side opposite each corner has it."""
    lineage: Lineage | None = None
    """For a refined surface: where its triangles lie in the root."""
    cones: np.ndarray | None = None
    """For a surface that is smooth but for its corners: whether each vertex is one, and so keeps its angle defect."""
    uncertainty: np.ndarray | None = None
    """For a fitted shape or a sampled metric: by what share the data leave the metric of each triangle uncertain."""
    unglued: np.ndarray | None = None
    """For a periodic surface, which has a ``layout`` in space: the source's vertex at each corner of the root."""
    fitted: bool = False
    """Whether the shape was fitted to the vertices, which may be noisy."""
    flattened: bool = False
    """Whether flat cells with the same edge lengths stand in for the geodesic triangles."""
    chart: Chart | None = None
    """For a surface with no embedding: where the triangles of the root are drawn."""
    metric: PolynomialMetric | None = None
    """A metric on the triangles of the root. It gives the lengths and angles, and the coordinates only positions."""
    builtin: bool = False
    """Whether this is one of the built-in surfaces, for which the default curvature model is always the spread one."""
    crease_angle: float = CREASE_ANGLE
    """In degrees. Edges that bend by more are creases, for a fitted shape and for the connection of the normals."""
    curvature_uncertainty: np.ndarray | None = None
    """For each triangle of an unrefined surface: the curvature, in radians, that its shape may misplace."""
    noise: np.ndarray | None = None
    """For each triangle of an unrefined fitted shape: the relative change of its metric by its vertices' noise."""
    by_normals: bool = False
    """Whether a smooth surface was asked for and the connection of the normals stands for it, whatever the model."""
    polyhedral: bool = False
    """Whether a tolerance refers to the flat triangles of the unrefined surface, and not to its shape."""
    probe_spacing: float | None = None
    """For a formula or a metric: the distance between the points where it was probed. Narrower features can hide."""
    sample_degree: int | None = None
    """For curved cells that a file or a Firedrake mesh gave: their degree, to which they sample a smooth surface."""
    structure: str | None = None
    """For a brain surface: GIFTI's name of the anatomical structure."""

    @property
    def geodesic(self) -> bool:
        """Whether the cells are spherical or hyperbolic triangles."""
        return self.gauss_curvature != 0 and not self.flattened

    @property
    def doubt(self) -> np.ndarray | None:
        """A released name of ``uncertainty``."""
        return self.uncertainty

    @property
    def from_cad_model(self) -> bool:
        """Whether the curved cells are those that a STEP file was meshed with, not yet refined."""
        return self.cones is not None and self.uncertainty is not None and not (self.fitted or self.lineage)

    @property
    def embedded(self) -> bool:
        """Whether the triangles have positions in the plane or in space."""
        return self.vertices is not None or self.unglued is not None

    @property
    def source_faces(self) -> np.ndarray:
        """The source's vertex at each corner, or -1."""
        if self.unglued is None:
            return self.vertex_ids[self.faces]
        _, triangles, lam = self.ancestry
        return np.where(lam.max(axis=2) == 1, self.unglued[triangles[:, None], lam.argmax(axis=2)], -1)

    @property
    def root(self) -> Surface:
        """The surface before any refinement."""
        return self.lineage.root if self.lineage else self

    @property
    def ancestry(self) -> Lineage:
        """The lineage, in which an unrefined surface is its own root."""
        size = len(self.faces)
        return self.lineage or Lineage(self, np.arange(size), np.broadcast_to(np.eye(3), (size, 3, 3)))

    @cached_property
    def connectivity(self) -> Connectivity:
        """How the triangles join."""
        return Connectivity(self.faces)

    @cached_property
    def corners(self) -> np.ndarray:
        """The positions of the corners of the flat triangles. Shape (triangles, 3, 2 or 3)."""
        return np.asarray(self.layout) if self.vertices is None else self.vertices[self.faces]

    @cached_property
    def angles(self) -> np.ndarray:
        """The corner angles of a root's true shape, whatever the degree of its cells. Shape (triangles, 3)."""
        if self.metric is not None:
            return self.metric.angles()
        if self.gauss_curvature:
            return geodesic_angles(edge_lengths(self.corners), self.gauss_curvature)
        return shape_angles(self.shape, len(self.faces)) if self.shape else angles(self.corners)

    @cached_property
    def folds(self) -> Folds:
        """The dihedral angles of the flat triangles."""
        return Folds(self.connectivity, self.corners)

    @cached_property
    def normal_field(self) -> NormalField:
        """The creases, the normals and the connection of an unrefined surface's flat triangles."""
        return NormalField(self.folds, self.crease_angle)

    def geodesic_triangles(self) -> GeodesicTriangles:
        """The triangles with the metric of constant curvature ``gauss_curvature``."""
        root, triangles, corners = self.ancestry
        return GeodesicTriangles(edge_lengths(root.corners)[triangles], self.gauss_curvature, corners)

    def points(self, triangles: np.ndarray, lam: np.ndarray) -> np.ndarray:
        """Evaluate the true shape.

        :arg triangles: the numbers of some triangles.
        :arg lam: barycentric coordinates in each of these, of the shape (len(triangles), points, 3).
        :returns: the positions, of the shape (len(triangles), points, 2 or 3).
        """
        return self.shape(triangles, lam) if self.shape else lam @ self.corners[triangles]
