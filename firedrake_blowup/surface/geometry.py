"""The points, lengths and angles inside the unrefined triangles of a surface, and so inside their children."""

from __future__ import annotations

from collections.abc import Sequence
from copy import copy
from dataclasses import KW_ONLY, dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from ..errors import MAX_DEGREE
from .geodesic import GeodesicTriangles, geodesic_angles
from .polynomial_metric import PolynomialMetric
from .shapes import Formula, Shape, composed, projected_shape, shape_angles
from .triangles import angles, edge_lengths
from .triangulation import Triangulation


class Chart(NamedTuple):
    """A fundamental polygon in the plane, on which a surface with no embedding is drawn."""

    shape: Shape
    labels: Sequence[tuple[str, np.ndarray]]
    """The letters of the polygon's word, each with the middle of its side."""
    hyperbolic: bool = False
    """Whether the unit circle is the boundary of the Poincare disk."""


@dataclass(eq=False)
class Geometry:
    """Flat triangles. The other kinds change what differs.

    A *part* of the unrefined triangle ``triangles[i]`` has the barycentric corners ``corners[i]``, as in a lineage.
    """

    cells: Triangulation
    """The unrefined triangles."""
    _: KW_ONLY
    degree: int = 1
    """The degree of the coordinates that a mesh is to have."""
    chart: Chart | None = None
    """Where the triangles are drawn, if they have no embedding."""

    @property
    def curved(self) -> bool:
        """Whether the points lie off the flat triangles."""
        return False

    @property
    def has_metric(self) -> bool:
        """Whether a mesh takes its lengths from :meth:`metric`, and only its positions from the coordinates."""
        return False

    @property
    def gauss_curvature(self) -> float:
        """The constant curvature inside the cells of a mesh if they are geodesic triangles, and else 0."""
        return 0

    @property
    def flat(self) -> bool:
        """Whether the flat triangles are the whole truth."""
        return type(self) is Geometry

    def points(self, triangles: np.ndarray, lam: np.ndarray) -> np.ndarray:
        """The positions of barycentric points in some triangles, as a :data:`Shape` gives them."""
        return lam @ self.cells.corners[triangles]

    @cached_property
    def angles(self) -> np.ndarray:
        """The true angle at each corner, whatever the ``degree``. Shape (triangles, 3)."""
        return angles(self.cells.corners)

    @property
    def total_angles(self) -> np.ndarray:
        """The sum of the ``angles`` at each vertex."""
        return np.bincount(self.cells.faces.ravel(), self.angles.ravel())

    def metric(self, triangles: np.ndarray, corners: np.ndarray) -> GeodesicTriangles | PolynomialMetric:
        """The metric of some parts in their reference coordinates, if the geometry ``has_metric``."""
        raise NotImplementedError

    def side_lengths(self, triangles: np.ndarray, corners: np.ndarray) -> np.ndarray:
        """The lengths by which refinement ranks the sides of some parts. Shape (parts, 3)."""
        return edge_lengths((corners - corners[:, :1]) @ self.cells.corners[triangles])

    def midpoints(self, triangles: np.ndarray, corners: np.ndarray, lam: np.ndarray) -> np.ndarray:
        """Move barycentric points of some parts, which halve their sides in the coordinates, to where they do truly."""
        return lam

    def of_degree(self, degree: int) -> Self:
        """The same geometry, with curved cells of another degree."""
        result = copy(self)  # which keeps the cached angles
        result.degree = degree if self.curved else 1
        return result

    def suiting(self, degree: int) -> Self:
        """The same geometry, in cells whose error falls as fast as that of fields of a degree."""
        return self.of_degree(max(degree, 2))

    def divided(self) -> Self:
        """The geometry that the children of the triangles have."""
        return self

    def on_children(self, children: Triangulation) -> Self:
        """The same geometry with a refinement for its unrefined triangles."""
        _, triangles, corners = children.ancestry
        chart = self.chart and self.chart._replace(shape=composed(self.chart.shape, triangles, corners))
        return replace(self, cells=children.as_root(), chart=chart)


@dataclass(eq=False)
class Mapped(Geometry):
    """The images of the triangles under a smooth map."""

    shape: Shape
    extra_degree: int = 0
    """By how much the cells' degree should exceed that of the fields."""
    highest_degree: int = MAX_DEGREE
    """The degree beyond which the cells gain nothing."""

    @property
    def curved(self) -> bool:
        return True

    def points(self, triangles: np.ndarray, lam: np.ndarray) -> np.ndarray:
        return self.shape(triangles, lam)

    @cached_property
    def angles(self) -> np.ndarray:
        return shape_angles(self.shape, len(self.cells.faces))

    def suiting(self, degree: int) -> Self:
        return self.of_degree(min(max(degree + self.extra_degree, 2), self.highest_degree))

    def on_children(self, children: Triangulation) -> Self:
        shape = composed(self.shape, *children.ancestry[1:])
        if isinstance(self.shape, Formula):
            level_set = self.shape.level_set  # onto which the shorter way, from the children, is the smoother map
            shape = (
                projected_shape(children.corners, level_set, True) if level_set else replace(self.shape, points=shape)
            )
        return replace(super().on_children(children), shape=shape)


@dataclass(eq=False)
class Metric(Geometry):
    """Triangles whose lengths and angles are those of a polynomial metric."""

    positions: Geometry
    """Where the same triangles lie."""
    tensor: PolynomialMetric

    @property
    def curved(self) -> bool:
        return self.positions.curved

    @property
    def has_metric(self) -> bool:
        return True

    def points(self, triangles: np.ndarray, lam: np.ndarray) -> np.ndarray:
        return self.positions.points(triangles, lam)

    @cached_property
    def angles(self) -> np.ndarray:
        return self.tensor.angles()

    def metric(self, triangles: np.ndarray, corners: np.ndarray) -> PolynomialMetric:
        return self.tensor.parts(triangles, corners)

    def on_children(self, children: Triangulation) -> Self:
        tensor = self.metric(*children.ancestry[1:])
        return replace(super().on_children(children), positions=self.positions.on_children(children), tensor=tensor)


@dataclass(eq=False)
class Geodesic(Geometry):
    """The spherical or hyperbolic triangles with the edge lengths of the flat ones."""

    curvature: float
    flattened: bool = False
    """Whether a mesh takes the flat triangles in their place. Only unrefined ones can."""

    @property
    def has_metric(self) -> bool:
        return not self.flattened

    @property
    def gauss_curvature(self) -> float:
        return 0 if self.flattened else self.curvature

    @cached_property
    def angles(self) -> np.ndarray:
        return geodesic_angles(edge_lengths(self.cells.corners), self.curvature)

    def metric(self, triangles: np.ndarray, corners: np.ndarray) -> GeodesicTriangles:
        return GeodesicTriangles(edge_lengths(self.cells.corners[triangles]), self.curvature, corners)

    def side_lengths(self, triangles: np.ndarray, corners: np.ndarray) -> np.ndarray:
        return self.metric(triangles, corners).lengths()

    def midpoints(self, triangles: np.ndarray, corners: np.ndarray, lam: np.ndarray) -> np.ndarray:
        lam = lam / self.metric(triangles, corners).radii()[:, None]
        return lam / lam.sum(axis=2, keepdims=True)

    def suiting(self, degree: int) -> Self:
        return self.divided()

    def divided(self) -> Self:
        return replace(self, flattened=False)
