"""The curvature model of a Firedrake mesh."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, NamedTuple

from firedrake import MeshGeometry

from ..errors import check_choice
from ..progress import logger
from ..surface.connection import BY_METRIC, MODELS
from .geometry import CellGeometry, check_surface_mesh
from .moved import placement
from .recovery import flat_surface, places_in, recovered_surface
from .source import Origin, Values, origin

MOST_GATHERED = 1_000_000
"""To examine a mesh that Firedrake made, every rank needs all its cells. Beyond this many, the default does without."""


class CurvatureChoice(NamedTuple):
    """A curvature model, and why it is used."""

    model: str
    """``"spread"``, ``"vertices"`` or ``"normals"``."""
    reason: str
    """A phrase with no full stop, such as ``"as asked"`` or ``"a CAD mesh: 80% of the area is in needles"``."""
    automatic: bool
    """Whether the model was chosen from the mesh."""


def choose_curvature(mesh: MeshGeometry, curvature: str | None = None, metric: Any = None) -> CurvatureChoice:
    """Check a ``curvature`` argument against a mesh, and choose a model if it is None. All ranks must call this.

    A choice of the normals is noted through the logger, so pass the resulting ``model`` on rather than None.

    :arg mesh: a mesh of triangles.
    :arg curvature: ``"spread"``, ``"vertices"``, ``"normals"``, or None.
    :arg metric: the metric that the caller was given, if any.
    :returns: the ``model``, the ``reason`` for it as text, and whether the choice was ``automatic``.
    :raises ValueError: for an unknown name, and for ``"normals"`` with a metric or without positions in space.
    """
    check_surface_mesh(mesh)
    if curvature is not None:
        check_choice("curvature", curvature, MODELS)
    if metric is not None:
        if curvature == "normals":
            raise ValueError("the curvature 'normals' belongs to the mesh's own shape: with a metric, take 'spread'")
        return _plain(curvature, BY_METRIC)
    source = origin(mesh)
    if placement(mesh) is None and curvature != "normals":
        if curvature is not None:
            return _plain(curvature, "as asked")
        if source and source.surface.connection.model == "spread":  # a mesh that has moved keeps its model
            return _plain(None, source.surface.connection.reason)
        if mesh.geometric_dimension == 2 or mesh.ufl_coordinate_element().embedded_superdegree > 1:
            return _plain(None, "the cells are curved, or lie in a plane")
        if mesh.comm.allreduce(mesh.cell_set.size) > MOST_GATHERED:
            return _plain(None, "the mesh is too large to be examined")
    surface = recovered_surface(mesh)
    if curvature == "normals" and (surface.vertices is None or surface.geometry.has_metric):
        raise ValueError(
            "the curvature 'normals' needs the positions of a surface in space, and this one is periodic or is "
            "known by its metric: take 'spread' or 'vertices'"
        )
    connection = surface.connection.as_model(curvature)
    if curvature == connection.model:
        return _plain(curvature, "as asked")
    if curvature is None and connection.model == "normals" and mesh.comm.rank == 0:
        logger.warning(f"curvature: taken from the normals, as this is {connection.reason}")
    return CurvatureChoice(connection.model, connection.reason, curvature is None)


def _plain(curvature: str | None, reason: str) -> CurvatureChoice:
    """The model that was asked for, or else the spread one for a given reason."""
    return CurvatureChoice(curvature, "as asked", False) if curvature else CurvatureChoice("spread", reason, True)


def sampled_origin(geometry: CellGeometry) -> Origin:
    """The surface from whose root the normals of a mesh are taken, with the place of each owned cell in it.

    :arg geometry: the cells. If they were not made by this package, they are their own root. So are
        flat cells that stand for a curved shape.
    """
    source = placement(geometry.mesh)
    if source is None:
        surface = recovered_surface(geometry.mesh)
        triangles, corners = places_in(surface.triangulation, geometry)
        return Origin(surface, triangles, corners, Values(geometry.comm, [geometry.mesh.coordinates]))
    if source.surface.geometry.curved and not geometry.curved:
        return replace(source, surface=flat_surface(source.surface))
    return source
