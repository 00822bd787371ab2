"""The cells of a surface: how they join, their tags, their numbers in the source, and their lineage."""

from __future__ import annotations

from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .connectivity import Connectivity
from .folds import Folds


class Lineage(NamedTuple):
    """Where the triangles of a refinement lie in the unrefined ones, whose vertices they number first."""

    root: Triangulation
    triangles: np.ndarray
    """The root's triangle that holds each triangle. Both wind the same way. Shape (triangles,)."""
    corners: np.ndarray
    """The barycentric coordinates of each corner in the root's triangle. Shape (triangles, 3, 3). They are dyadic, and
    so exact, except on geodesic triangles."""


@dataclass(eq=False)
class Triangulation:
    """Flat triangles that form a manifold, with the way back to the numbering of their source.

    The *source* is the file or the arrays that the user gave. The *root* is the triangulation before any refinement.
    """

    faces: np.ndarray
    """The three vertices of each triangle. Shape (triangles, 3)."""
    vertices: np.ndarray | None
    """The positions, of the shape (vertices, 2 or 3), or None if a vertex has no one position."""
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
    cell_tags: dict[int, np.ndarray] = field(default_factory=dict)
    """For each of the source's tags, whether each triangle has it."""
    side_tags: dict[int, np.ndarray] = field(default_factory=dict)
    """For each of the source's tags, whether the side opposite each corner has it."""
    lineage: Lineage | None = None
    """For a refinement: where its triangles lie in the root."""
    unglued: np.ndarray | None = None
    """For a periodic surface, which has a ``layout`` in space: the source's vertex at each corner of the root."""
    structure: str | None = None
    """For a brain surface: GIFTI's name of the anatomical structure."""
    given: Lineage | None = None
    """Where the triangles lie in those that were last ``marked``. Unlike the lineage, it outlasts :meth:`as_root`."""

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
    def ancestry(self) -> Lineage:
        """The lineage, in which unrefined triangles are their own root."""
        size = len(self.faces)
        return self.lineage or Lineage(self, np.arange(size), np.broadcast_to(np.eye(3), (size, 3, 3)))

    def as_root(self) -> Triangulation:
        """The same triangles, with no lineage."""
        return replace(self, lineage=None) if self.lineage else self

    def marked(self) -> Triangulation:
        """The same triangles, whose refinements will record where they lie in these."""
        return replace(self, given=self.as_root().ancestry)

    @cached_property
    def connectivity(self) -> Connectivity:
        """How the triangles join."""
        return Connectivity(self.faces)

    @cached_property
    def corners(self) -> np.ndarray:
        """The positions of the corners. Shape (triangles, 3, 2 or 3)."""
        return np.asarray(self.layout) if self.vertices is None else self.vertices[self.faces]

    @cached_property
    def folds(self) -> Folds:
        """The dihedral angles."""
        return Folds(self.connectivity, self.corners)

    def forget(self) -> None:
        """Free what is cached, which is several times the size of the triangles, before a solve needs the room."""
        for name in vars(self).keys() - {item.name for item in fields(self)}:
            delattr(self, name)
