"""A surface in four parts. Each kind of input builds all four, and refinement changes only the first.

=================  ================================================  ==================================
Part               Answers                                           Kinds
=================  ================================================  ==================================
``triangulation``  the cells, their tags and numbering, the lineage  one
``geometry``       points, lengths and angles in a cell              flat, mapped, metric, geodesic
``connection``     the 1-form, the creases, the cone points          vertices, spread, normals
``uncertainty``    what the input leaves open                        exact, sampled, fitted, probed
=================  ================================================  ==================================
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from typing import ClassVar, NamedTuple, Self

import numpy as np

from .connection import SurfaceConnection
from .connectivity import Connectivity
from .geometry import Geometry
from .triangulation import Triangulation


@dataclass(eq=False)
class Surface:
    """The surface that a mesh stands for. The last three parts are given on the unrefined triangles."""

    triangulation: Triangulation
    geometry: Geometry
    connection: SurfaceConnection
    uncertainty: Uncertainty
    notes: list[str] = field(default_factory=list)
    """What was repaired, left out or assumed, for the user."""

    @classmethod
    def of(cls, connection: SurfaceConnection, uncertainty: Uncertainty, notes: list[str] | None = None) -> Surface:
        """The unrefined surface on the geometry of a connection, and on the triangles of that."""
        geometry = connection.geometry
        return cls(geometry.cells, geometry, connection, uncertainty, notes or [])

    @property
    def faces(self) -> np.ndarray:
        """The three vertices of each triangle. Shape (triangles, 3)."""
        return self.triangulation.faces

    @property
    def vertices(self) -> np.ndarray | None:
        """The positions, of the shape (vertices, 2 or 3), or None if only the edge lengths are known."""
        return self.triangulation.vertices

    @property
    def corners(self) -> np.ndarray:
        """The positions of the corners of the flat triangles. Shape (triangles, 3, 2 or 3)."""
        return self.triangulation.corners

    @property
    def connectivity(self) -> Connectivity:
        """How the triangles join."""
        return self.triangulation.connectivity

    @property
    def probe_spacing(self) -> float | None:
        """For a formula or a metric: the distance between the points where it was probed. Narrower features hide."""
        return self.uncertainty.spacing

    @property
    def root(self) -> Surface:
        """The surface before any refinement."""
        lineage = self.triangulation.lineage
        return replace(self, triangulation=lineage.root) if lineage else self

    def as_root(self) -> Surface:
        """Take the triangles of a refinement for the unrefined ones, on which angles and estimates are measured.

        The tags and the source's numbering stay. The surface must be smooth but for its connection's ``corners``.
        """
        if self.triangulation.lineage is None:
            return self
        connection = replace(self.connection, geometry=self.geometry.on_children(self.triangulation))
        return Surface.of(connection, self.uncertainty.on_children(self.triangulation.lineage.triangles), self.notes)

    def marked(self) -> Surface:
        """The same surface, whose refinements will record where their triangles lie in the present ones."""
        return replace(self, triangulation=self.triangulation.marked())

    def of_degree(self, degree: int) -> Surface:
        """The same surface, with curved cells of another degree."""
        return replace(self, geometry=self.geometry.of_degree(degree))

    def points(self, triangles: np.ndarray, lam: np.ndarray) -> np.ndarray:
        """Evaluate the true shape.

        :arg triangles: the numbers of some triangles.
        :arg lam: barycentric coordinates in each of these, of the shape (len(triangles), points, 3).
        :returns: the positions, of the shape (len(triangles), points, 2 or 3).
        """
        if lineage := self.triangulation.lineage:
            return self.geometry.points(lineage.triangles[triangles], lam @ lineage.corners[triangles])
        return self.geometry.points(triangles, lam)


class Modes(NamedTuple):
    """Normalised eigenfields u, as far as a change of the surface moves their eigenvalues."""

    eigenvalues: np.ndarray
    energies: np.ndarray
    """w_T, the integral of ``(|Du|^2 + lambda |u|^2) / 2`` over each unrefined cell T. Shape (fields, cells)."""
    densities: np.ndarray
    """m_T, the mean of ``|u|^2`` on each. Shape (fields, cells)."""
    circulations: np.ndarray
    """Omega_T, the integral of Im(conj(u) Du) around each flat one, anticlockwise. Shape (fields, cells)."""
    symmetry: int
    """n, for n-fold fields."""
    scale: float
    """1 / area."""
    solve: Callable[[Surface], np.ndarray | None]
    """Gives as many eigenvalues of another surface, or None if it has not so many. Each is solved only once."""

    @property
    def currents(self) -> np.ndarray:
        """A bound on the integral of ``|u| |Du|`` over each cell: w_T over the root of lambda, which is their sum."""
        return self.energies / np.sqrt(self.energies.sum(axis=1, keepdims=True) + np.finfo(float).tiny)


@dataclass(frozen=True, eq=False, kw_only=True)
class Uncertainty:
    """An input that states its surface exactly. The other kinds are in :mod:`.uncertainty`."""

    limits_model: ClassVar[bool] = False
    """Whether the :meth:`errors` are part of the distance to the model, which a tolerance bounds."""
    limits_surface: ClassVar[bool] = False
    """Whether they are reported as ``surface_errors``."""

    spacing: float | None = None
    """The ``probe_spacing``."""

    def resolved(self, surface: Surface, tol: float, symmetry: int) -> Surface:
        """The surface that a tolerance refers to, in cells that hide no feature from an error estimate.

        :arg surface: the one that has this uncertainty, refined or not.
        :arg tol: the relative error that the eigenvalues may have.
        :arg symmetry: n, for n-fold fields.
        """
        return surface

    def on_children(self, parents: np.ndarray) -> Self:
        """The same uncertainty on smaller triangles, given the unrefined one that holds each."""
        return self

    def matters(self, connection: SurfaceConnection) -> bool:
        """Whether the :meth:`errors` can be other than 0 in a curvature model."""
        return False

    def errors(self, connection: SurfaceConnection, modes: Modes) -> np.ndarray:
        """Estimate how far each eigenvalue of a curvature model can be from that of the surface that is meant."""
        return np.zeros(len(modes.eigenvalues))

    def cause(self, error: float) -> str:
        """Say, with a remedy, that a relative ``error`` remains of the distance to the model."""
        raise NotImplementedError

    def advice(self, connection: SurfaceConnection, error: float, tol: float) -> Iterator[str]:
        """Notes for a result whose ``surface_errors`` reach ``error``, where ``tol`` was wanted."""
        return iter(())
