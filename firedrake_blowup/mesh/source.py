"""The surface that a Firedrake mesh stands for, and the test of whether the mesh has moved.

Firedrake lets a script overwrite the coordinates of a mesh, and the Functions and Constants of a metric, at any time.
Whatever keeps numbers that were computed from them also keeps a :class:`Snapshot`, and either refuses to answer
after a change or computes them again.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

import numpy as np
import ufl
from firedrake import Constant, Function, MeshGeometry
from mpi4py import MPI
from ufl.corealg.traversal import traverse_unique_terminals

from ..surface.surface import Surface

T = TypeVar("T")

UNCHANGED = 1e-12
"""A change below this share of the largest value is rounding, such as that of scaling a mesh and scaling it back."""


def data_in(*expressions: Any) -> list[Function | Constant]:
    """The Functions and Constants in some UFL expressions, each once. Numbers and None hold none."""
    found = {
        id(terminal): terminal
        for expression in expressions
        if isinstance(expression, ufl.core.expr.Expr)
        for terminal in traverse_unique_terminals(expression)
        if isinstance(terminal, Function | Constant)
    }
    return list(found.values())


class Values:
    """A copy of this rank's values of some Functions and Constants."""

    def __init__(self, comm: MPI.Comm, data: list[Function | Constant]) -> None:
        self.comm = comm
        self.copies = [_owned(item) for item in data]

    def differ_from(self, data: list[Function | Constant | None]) -> bool:
        """Whether some value of ``data`` differs from its copy by more than rounding, on any rank. Collective."""
        differ = False
        for item, copy in zip(data, self.copies):
            values = copy if item is None else _owned(item)
            rounding = UNCHANGED * abs(copy).max(initial=0)
            differ |= values.shape != copy.shape or not np.all(abs(values - copy) <= rounding)
        return self.comm.allreduce(differ, MPI.LOR)


def _owned(item: Function | Constant) -> np.ndarray:
    return np.concatenate([part.data_ro.ravel() for part in item.dat])


class Snapshot:
    """The coordinates of a mesh, and the data of a metric on it, as they are now. Its tests are collective.

    :arg mesh: any Firedrake mesh.
    :arg metric: a UFL expression, or None.
    """

    def __init__(self, mesh: MeshGeometry, metric: Any = None) -> None:
        self.mesh = mesh
        self.data = data_in(metric)
        """The Functions and Constants of the metric."""
        self._coordinates = Values(mesh.comm, [mesh.coordinates])
        self._values = Values(mesh.comm, self.data)

    def moved(self) -> bool:
        """Whether the coordinates have changed."""
        return self._coordinates.differ_from([self.mesh.coordinates])

    def changed(self, saved: Mapping[int, Function] | None = None) -> bool:
        """Whether the coordinates or the metric have changed.

        :arg saved: Functions to read in the place of ``data``, by its ``id``. What has no entry counts as unchanged.
        """
        data = self.data if saved is None else [saved.get(id(item)) for item in self.data]
        return self.moved() or (bool(data) and self._values.differ_from(data))

    def check_unmoved(self, owner: str) -> None:
        """Refuse a mesh that has moved.

        :arg owner: the name of what was made for the old shape, such as ``"BochnerLaplacian"``.
        :raises ValueError: if the coordinates have changed.
        """
        if self.moved():
            raise ValueError(f"the mesh has moved since this {owner} was made: make a new one")

    def check_unchanged(self, owner: str) -> None:
        """Refuse a mesh that has moved, or a metric that has changed.

        :arg owner: the name of what was made for the old geometry.
        :raises ValueError: if the coordinates, or a Function or Constant in the metric, have changed.
        """
        if self.changed():
            self.check_unmoved(owner)
            raise ValueError(f"the metric has changed since this {owner} was made: make a new one")


class cached_until_moved(Generic[T]):
    """A ``cached_property`` of an object with a ``mesh``, which is computed again once that has moved. Collective."""

    def __init__(self, compute: Callable[[Any], T]) -> None:
        self._compute = compute
        self._key = f"_cached_{compute.__name__}"
        self.__doc__ = compute.__doc__

    def __get__(self, instance: Any, owner: type | None = None) -> T:
        if instance is None:
            return self  # type: ignore[return-value]
        cache = vars(instance)
        if self._key not in cache or cache[self._key][0].moved():
            cache[self._key] = Snapshot(instance.mesh), self._compute(instance)
        return cache[self._key][1]


@dataclass
class Origin:
    """The surface that a mesh was made from, and where each cell of the mesh lies in it."""

    surface: Surface
    triangles: np.ndarray
    """The surface's triangle for each owned cell. Shape (cells,)."""
    corners: np.ndarray
    """For each vertex of each owned cell, which corner of that triangle it is. Shape (cells, 3)."""
    coordinates: Values
    """The coordinates that the mesh was given."""
    moved: Origin | None = None
    """The last :func:`placement` of the mesh after a change of its coordinates."""

    @property
    def vertices(self) -> np.ndarray:
        """The surface's vertex for each vertex of each owned cell. Shape (cells, 3)."""
        return self.surface.faces[self.triangles[:, None], self.corners]

    @property
    def in_root(self) -> tuple[np.ndarray, np.ndarray]:
        """The unrefined triangle of each owned cell, and the barycentric coordinates there of the cell's vertices."""
        _, parents, corners = self.surface.triangulation.ancestry
        return parents[self.triangles], corners[self.triangles[:, None], self.corners]


def set_origin(mesh: MeshGeometry, surface: Surface, triangles: np.ndarray, corners: np.ndarray) -> None:
    """Record that a mesh, with its present coordinates, was made from a surface. See :class:`Origin`."""
    surface.triangulation.forget()
    mesh.topology.blowup_origin = Origin(surface, triangles, corners, Values(mesh.comm, [mesh.coordinates]))


def origin(mesh: MeshGeometry) -> Origin | None:
    """Where a mesh came from, or None if this package did not make it.

    The record belongs to the topology. Its numbering and tags still hold after the mesh has moved, and for a
    ``Mesh`` of other coordinates. Its shape does not: take that from :func:`placement`.
    """
    return getattr(mesh.topology, "blowup_origin", None)


def surface_of(mesh: MeshGeometry) -> Surface | None:
    """The surface that a mesh stands for, on which ``tol`` and :func:`surface_hierarchy` refine it.

    The result has the triangles ``faces``, their ``vertices`` (None if only edge lengths are known), the
    ``notes`` on what was repaired, and ``points(triangles, barycentric)``, which evaluates the true shape.
    All ranks must call this together, and each gets the whole surface. Do not change it.

    :arg mesh: any Firedrake mesh.
    :returns: the surface that this package made the mesh from. None for any other mesh, and for one whose
        coordinates have been changed since.
    :raises TypeError: if ``mesh`` is not a mesh.
    """
    if not isinstance(mesh, MeshGeometry):
        raise TypeError(f"expected a Firedrake mesh, not {type(mesh).__name__}")
    source = origin(mesh)
    return None if source is None or source.coordinates.differ_from([mesh.coordinates]) else source.surface
