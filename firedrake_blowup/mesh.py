"""Firedrake meshes from files, arrays, edge lengths and names. Every rank passes the same arguments."""

from __future__ import annotations

import logging
from collections.abc import Callable
from dataclasses import dataclass, replace
from os import PathLike
from weakref import WeakKeyDictionary

import numpy as np
from firedrake import COMM_WORLD, Mesh, MeshGeometry, VectorFunctionSpace
from mpi4py import MPI
from numpy.typing import ArrayLike

from . import internals, progress
from .errors import SurfaceError, check_integer
from .formats import Polygons, read_polygons
from .parallel import count, from_cells, on_root
from .partition import can_deal, distributed_plex
from .surfaces.builtin import builtin_surface
from .surfaces.checking import checked_surface
from .surfaces.surface import Surface
from .surfaces.volume import checked_tetrahedra

MAX_DEGREE = 6
logger = logging.getLogger("firedrake_blowup")


@dataclass(frozen=True)
class Origin:
    """The surface that a mesh was made from."""

    surface: Surface
    triangles: np.ndarray
    """The surface's triangle for each owned cell."""
    corners: np.ndarray
    """For each vertex of each owned cell, which corner of that triangle it is."""


_origins: WeakKeyDictionary = WeakKeyDictionary()


def origin(mesh: MeshGeometry) -> Origin | None:
    return _origins.get(mesh.topology)


def read_file(path: str | PathLike, comm: MPI.Comm = COMM_WORLD) -> Polygons:
    progress.stage(f"reading {path}")
    return on_root(comm, lambda: read_polygons(path))


def load_surface(path: str | PathLike, repair: bool = False, comm: MPI.Comm = COMM_WORLD) -> MeshGeometry:
    """Read an OBJ, OFF, PLY, STL, Gmsh, VTU, VTK or .npz file.

    What has one meaning is handled, and noted through the logger ``firedrake_blowup``. What is ambiguous
    raises :class:`SurfaceError`, unless ``repair`` allows cutting, collapsing and welding.
    """
    return mesh_of(checked_surface(read_file(path, comm), repair), comm)


def surface_mesh(
    vertices: ArrayLike,
    faces: ArrayLike,
    geometry_degree: int = 1,
    project: Callable[[np.ndarray], np.ndarray] | None = None,
    repair: bool = False,
    comm: MPI.Comm = COMM_WORLD,
) -> MeshGeometry:
    """A mesh of triangles, in the plane or in space.

    ``project`` takes an array of points, with the coordinates on its last axis, onto the surface. It
    places all nodes of the cells, which are polynomial of ``geometry_degree``.
    """
    check_integer("geometry_degree", geometry_degree, 1, MAX_DEGREE)
    if geometry_degree > 1 and project is None:
        raise ValueError("curved cells need project, a function that takes points onto the surface")
    surface = checked_surface(Polygons.from_triangles(vertices, faces), repair)
    if project is not None:

        def shape(triangles: np.ndarray, lam: np.ndarray) -> np.ndarray:
            flat = lam @ surface.corners[triangles]
            rows = flat.reshape(-1, flat.shape[-1])
            points = np.asarray(project(rows), dtype=float)
            return points.reshape(flat.shape) if points.shape == rows.shape else np.full(flat.shape, np.nan)

        surface.shape, surface.geometry_degree = shape, geometry_degree
    return mesh_of(surface, comm)


def intrinsic_mesh(faces: ArrayLike, lengths: ArrayLike, comm: MPI.Comm = COMM_WORLD) -> MeshGeometry:
    """A mesh from connectivity and edge lengths, where ``lengths[c, i]`` is the edge opposite ``faces[c, i]``.

    Its coordinates are discontinuous. Each cell lies by itself in the plane z = 0, with its first vertex
    at the origin, its second along x and its third at positive y.
    """
    return mesh_of(checked_surface(Polygons.from_triangles(None, faces, lengths)), comm)


def builtin_mesh(
    name: str, refine: int | None = None, geometry_degree: int = 1, comm: MPI.Comm = COMM_WORLD
) -> MeshGeometry:
    """A built-in surface, its triangles split in four ``refine`` times, and curved if it is a curved surface."""
    check_integer("geometry_degree", geometry_degree, 1, MAX_DEGREE)
    return mesh_of(builtin_surface(name, refine, geometry_degree), comm)


def volume_mesh(vertices: ArrayLike, tetrahedra: ArrayLike, comm: MPI.Comm = COMM_WORLD) -> MeshGeometry:
    """A mesh of tetrahedra, for :class:`BlowupComplex`."""
    points, cells = checked_tetrahedra(np.asarray(vertices, dtype=float), np.asarray(tetrahedra))
    return Mesh(internals.plex_from_cell_list(3, cells, points, comm), comm=comm)


def mesh_of(surface: Surface, comm: MPI.Comm = COMM_WORLD) -> MeshGeometry:
    """The Firedrake mesh of a checked surface. An orientable one comes with its cell orientations."""
    for note in surface.notes if comm.rank == 0 else ():
        logger.warning(note)
    progress.stage("building the mesh")
    faces = surface.faces
    points = np.zeros((faces.max() + 1, 3)) if surface.vertices is None else surface.vertices
    if can_deal(len(faces), comm):
        plex, numbers = distributed_plex(faces, points, comm)
        mesh = Mesh(plex, comm=comm, reorder=False, distribution_parameters={"partition": False})
    else:
        mesh = Mesh(internals.plex_from_cell_list(2, faces, points, comm), comm=comm)
        numbers = np.concatenate([np.arange(len(faces)), np.arange(len(points))])
    triangles, vertices = internals.input_numbers(mesh, numbers)
    corners = np.argmax(vertices[:, :, None] == faces[triangles][:, None, :], axis=2)

    if surface.vertices is None or surface.shape is not None:
        family, variant = ("DG", "equispaced") if surface.vertices is None else ("CG", None)
        V = VectorFunctionSpace(mesh, family, surface.geometry_degree, variant=variant)
        x = np.array([next(iter(node.get_point_dict())) for node in internals.fiat_element(V).dual_basis()])
        nodes = surface.points(triangles, np.column_stack([1 - x.sum(axis=1), x]) @ np.eye(3)[corners])
        if count(comm, ~np.isfinite(nodes)):
            raise SurfaceError("project must return finite points, in an array of the shape that it was given")
        mesh = Mesh(from_cells(V, nodes))

    winding = surface.connectivity.winding
    if winding.all() and mesh.geometric_dimension == 3:
        even = (corners[:, 1] - corners[:, 0]) % 3 == 1
        internals.set_cell_orientations(mesh, winding[triangles] * np.where(even, 1, -1))
    _origins[mesh.topology] = Origin(replace(surface), triangles, corners)  # a copy, without what it has cached
    return mesh
