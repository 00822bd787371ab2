"""What a mesh stands for once a script has changed its coordinates.

After an affine map, such as a shift, a turn or a change of units, it is the image of the whole surface. After any other
change it is the mesh's own cells, with the numbering, the curvature model, the creases and the corners that it had.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import fields, is_dataclass, replace
from itertools import permutations
from typing import Any

import numpy as np
from firedrake import MeshGeometry
from mpi4py import MPI

from ..parallel import gathered
from ..progress import logger
from ..surface.connection import Normals, Spread, SurfaceConnection, inherited_form
from ..surface.connectivity import NEXT, PREVIOUS
from ..surface.geometry import Chart, Geometry, Mapped
from ..surface.shapes import Formula, lagrange, nodes_of, polynomial_shape
from ..surface.surface import Surface
from ..surface.triangulation import Triangulation
from ..surface.uncertainty import Fitted, Sampled
from .geometry import VERTICES, CellGeometry
from .source import UNCHANGED, Origin, Values, origin

Map = Callable[[np.ndarray], np.ndarray]


def placement(mesh: MeshGeometry) -> Origin | None:
    """The surface that a mesh stands for now, and where its cells lie in it. Collective.

    :returns: its :func:`origin` until it moves, and then one with the same numbers on the moved surface. None if this
        package did not make the mesh, or if it has moved and has a metric of its own or has come apart.
    """
    source = origin(mesh)
    if source is None or not source.coordinates.differ_from([mesh.coordinates]):
        return source
    if source.surface.geometry.has_metric:
        return None
    if source.moved is None or source.moved.coordinates.differ_from([mesh.coordinates]):
        if affine := _affine_map(mesh, source):
            surface: Surface | None = _image(source.surface, affine, {})
        else:
            surface = _own_cells(mesh, source)
        if surface is None:
            return None
        source.moved = Origin(surface, source.triangles, source.corners, Values(mesh.comm, [mesh.coordinates]))
    return source.moved


def _affine_map(mesh: MeshGeometry, source: Origin) -> Map | None:
    """The affine map that has taken the nodes of a mesh to where they are, if there is one."""
    comm = mesh.comm
    new = mesh.coordinates.dat.data_ro
    (old,) = source.coordinates.copies
    if comm.allreduce(old.size != new.size or new.shape[1] != source.surface.corners.shape[-1], MPI.LOR):
        return None
    old = old.reshape(new.shape)
    start, end = comm.allreduce(np.array([old.sum(axis=0), new.sum(axis=0)])) / comm.allreduce(len(new))
    # Least squares by a QR factorisation on each rank, as the normal equations would lose the thin side of a plate.
    before, after = np.hsplit(gathered(comm, np.asarray(np.linalg.qr(np.hstack([old - start, new - end]), "r"))), 2)
    matrix = np.linalg.lstsq(before, after, rcond=UNCHANGED)[0]

    def affine(x: np.ndarray) -> np.ndarray:
        return (x - start) @ matrix + end

    misfit, size = (comm.allreduce(abs(x).max(initial=0), MPI.MAX) for x in (affine(old) - new, new))
    return affine if misfit <= UNCHANGED * size else None


def _image(part: Any, affine: Map, done: dict[int, Any]) -> Any:
    """A surface, or any part of one, under an affine map. What was one object stays one, by its ``id`` in ``done``."""
    if isinstance(part, tuple) and not isinstance(part, Chart):
        images = [_image(item, affine, done) for item in part]
        return type(part)(*images) if hasattr(part, "_fields") else tuple(images)
    if not is_dataclass(part) or isinstance(part, type | Formula):
        return part
    if id(part) not in done:
        changes = {item.name: _image(getattr(part, item.name), affine, done) for item in fields(part)}
        if isinstance(part, Triangulation):
            changes |= {name: affine(changes[name]) for name in ("vertices", "layout") if changes[name] is not None}
        elif isinstance(part, Mapped):
            changes["shape"] = lambda triangles, lam: affine(part.shape(triangles, lam))
            if isinstance(part.shape, Formula):
                changes["shape"] = Formula(changes["shape"], poles=part.shape.poles)
        elif isinstance(part, Fitted):
            changes["denoised"] = lambda: _image(part.denoised(), affine, done)
        elif isinstance(part, SurfaceConnection):
            changes["shallow_creases"] = _kept_creases(part, part.geometry.cells, changes["geometry"])
        done[id(part)] = replace(part, **changes)
    return done[id(part)]


def _own_cells(mesh: MeshGeometry, source: Origin) -> Surface | None:
    """The cells of a mesh as an unrefined surface, in the numbering of its origin. None if they do not join."""
    made = source.surface
    geometry = CellGeometry(mesh)
    degree = mesh.ufl_coordinate_element().embedded_superdegree
    lam = nodes_of(lagrange(degree))
    own = np.empty((len(source.triangles), len(lam), mesh.geometric_dimension))
    for order in permutations(range(3)):
        chosen = np.all(source.corners == order, axis=1)
        own[chosen] = geometry.points(lam[:, order] @ VERTICES)[chosen, :, : own.shape[-1]]
    nodes = gathered(mesh.comm, own)[np.argsort(gathered(mesh.comm, source.triangles))]
    vertices = np.zeros((len(made.triangulation.vertex_ids), nodes.shape[-1]))
    vertices[made.faces] = nodes[:, :3]
    if made.vertices is None or abs(vertices[made.faces] - nodes[:, :3]).max() > UNCHANGED * abs(nodes).max():
        return None

    cells = replace(made.triangulation.as_root(), vertices=vertices)
    shape = Mapped(cells, polynomial_shape(nodes, degree), degree=degree) if degree > 1 else Geometry(cells)
    old = made.connection
    kept = {name: getattr(old, name) for name in ("crease_angle", "corners", "true_creases")}
    connection = type(old)(shape, old.reason, settled=old.settled and degree > 1, **kept)
    if not made.triangulation.lineage and made.geometry.curved == shape.curved:
        connection = replace(old, geometry=shape)
    connection.shallow_creases = _kept_creases(old, made.triangulation, shape)
    lost = "the smooth surface on which tol would refine it" if made.geometry.curved else None
    if made.triangulation.lineage and isinstance(connection, Spread) and made.geometry.flat:
        # Spread anew, the curvature would shrink onto the old vertices. So only what the move adds to it is.
        corners = np.tile(range(3), (len(cells.faces), 1))
        inherited = inherited_form(old.form, made.triangulation, np.arange(len(corners)), corners)
        connection.correction = inherited - replace(connection, geometry=Geometry(made.triangulation.as_root())).form
    elif made.triangulation.lineage:
        lost = "the curvature of the surface that it was refined from"
    if lost and source.moved is None and mesh.comm.rank == 0:
        logger.warning(f"the mesh has moved, so it now stands for its own cells, without {lost}")
    return Surface.of(connection, Sampled(degree))


def _kept_creases(connection: SurfaceConnection, cells: Triangulation, moved: Geometry) -> np.ndarray:
    """The ``shallow_creases`` with which some triangles, once moved, have all the creases that a connection had."""
    if not isinstance(connection, Normals) or connection.geometry.curved or moved.curved:
        return connection.shallow_creases[: 0 if cells.lineage else None]
    _, parents, lam = cells.ancestry
    on_side = (lam[:, NEXT] == 0) & (lam[:, PREVIOUS] == 0)  # (triangles, side, side of the parent)
    creases = np.any(on_side & connection.normal_field.creases[parents, None], axis=2)
    folds = moved.cells.folds
    return np.flatnonzero(
        creases.ravel()[folds.connectivity.twins[0]] & (folds.bends <= np.radians(connection.crease_angle))
    )
