"""Firedrake meshes from files, arrays and names. Every rank passes the same arguments."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from os import PathLike
from pathlib import Path

import numpy as np
from firedrake import COMM_WORLD, Mesh, MeshGeometry
from mpi4py import MPI
from numpy.typing import ArrayLike

from .. import internals, progress
from ..errors import MAX_DEGREE, SurfaceError, check_integer
from ..inputs.files import STEP_SUFFIXES, Polygons, read_polygons, suffix_of, unpacked
from ..inputs.files.masks import with_mask
from ..inputs.fit.smoothing import smoothed
from ..inputs.formula.probing import formula_surface
from ..inputs.named.builtin import builtin_surface
from ..inputs.repair.checking import checked_surface
from ..inputs.repair.distortion import undistorted
from ..inputs.repair.volume import checked_tetrahedra
from ..inputs.step.reading import read_step
from ..inputs.tessellation.reading import interpreted
from ..parallel import on_root
from ..surface.connection import Spread
from ..surface.folds import CREASE_ANGLE
from ..surface.geometry import Geometry
from ..surface.refinement import refined, refined_size
from ..surface.shapes import projected_shape
from ..surface.surface import Surface
from ..surface.uncertainty import Sampled, StandIn
from .building import mesh_of


def read_file(
    path: str | PathLike,
    comm: MPI.Comm = COMM_WORLD,
    *,
    mesh_size: float | None = None,
    mask: str | PathLike | ArrayLike | None = None,
    repair: bool = True,
) -> Polygons:
    """What a file holds, read on rank 0 and sent to all. The arguments and errors are those of :func:`load_surface`."""

    def read() -> Polygons:
        polygons = _polygons(Path(path), mesh_size, repair)
        return polygons if mask is None else with_mask(polygons, mask)

    progress.stage(f"reading {path}")
    return on_root(comm, read)


def _polygons(path: Path, mesh_size: float | None, repair: bool) -> Polygons:
    if suffix_of(path) not in STEP_SUFFIXES:
        if mesh_size is not None:
            raise ValueError("a mesh size is for STEP files only: --refine (refine=) splits the cells of a mesh")
        return read_polygons(path)
    try:
        return read_step(unpacked(path), mesh_size, repair)
    except SurfaceError as error:
        raise SurfaceError(f"{path}: {error}") from None


def prepared(surface: Surface, smooth: bool, refine: int, geometry_degree: int | None, first: int = 0) -> Surface:
    """The surface that is meant, in the cells that are asked for.

    :arg surface: a checked and interpreted surface.
    :arg first: the number that its file gives the first face, for messages.

    The other arguments are those of :func:`load_surface`.
    """
    refined_size(len(surface.faces), refine)
    if geometry_degree is not None:
        check_integer("geometry_degree", geometry_degree, 1, MAX_DEGREE)
    if smooth:
        surface = smoothed(surface)
    elif surface.geometry.curved and isinstance(surface.uncertainty, Sampled) and geometry_degree != 1:
        surface = undistorted(surface, first)
    if geometry_degree is not None:
        surface = surface.of_degree(geometry_degree)
    if geometry_degree == 1 and not surface.geometry.flat:
        polyhedron = Surface.of(Spread(Geometry(surface.geometry.cells), surface.connection.reason), Sampled())
        note = "with geometry degree 1 the tolerance refers to the flat triangles, not the curved surface"
        surface = replace(surface, uncertainty=StandIn(polyhedron, note))
    return refined(surface, refine)


def load_surface(
    path: str | PathLike,
    repair: bool = True,
    comm: MPI.Comm = COMM_WORLD,
    smooth: bool = False,
    refine: int = 0,
    largest_part: bool = False,
    *,
    crease_angle: float = CREASE_ANGLE,
    geometry_degree: int | None = None,
    mesh_size: float | None = None,
    mask: str | PathLike | ArrayLike | None = None,
) -> MeshGeometry:
    """Read a mesh file: OBJ, OFF, PLY, STL, Gmsh, Medit, VTK, GIFTI, FreeSurfer, glTF, 3MF, .npz or STEP.

    What has one meaning is handled, and noted through the logger ``firedrake_blowup``. What is ambiguous is refused.

    :arg path: the file, gzipped or not. Its extension picks the reader.
    :arg repair: weld seams, stitch cracks, remove what is empty, repeated, hidden or debris, and undo the steps and
        the ragged creases of a grid. False takes the mesh as it is.
    :arg comm: the ranks that share the mesh. Only rank 0 reads the file.
    :arg smooth: fit a smooth surface through the vertices, and make curved cells on it.
    :arg refine: how often to split each triangle in four. The surface and the numbering of results stay the file's.
    :arg largest_part: keep only the connected part with the largest area.
    :arg crease_angle: edges that bend by more degrees than this stay sharp, with ``smooth`` and with
        ``curvature="normals"``.
    :arg geometry_degree: the degree of curved cells, by default one that suits the surface.
    :arg mesh_size: for a STEP file, the longest edge in millimetres. Cells are smaller where the model needs it.
    :arg mask: a number for each of the file's vertices, or a GIFTI, FreeSurfer label, .npy or text file of them. Faces
        at a vertex with 0, such as a brain's medial wall, are left out, and results keep the file's numbering.
    :returns: a Firedrake mesh of triangles, which remembers its surface and the file's numbering.
    :raises SurfaceError: if the file is damaged, ambiguous or beyond the limits, or its reader is not installed.
    :raises ValueError: if an argument is out of range.
    :raises OSError: if the file cannot be read.
    """
    polygons = read_file(path, comm, mesh_size=mesh_size, mask=mask, repair=repair)
    surface = interpreted(checked_surface(polygons, repair, largest_part), crease_angle, repair)
    return mesh_of(prepared(surface, smooth, refine, geometry_degree, polygons.first), comm)


def surface_mesh(
    vertices: ArrayLike,
    faces: ArrayLike,
    geometry_degree: int = 1,
    project: Callable[[np.ndarray], np.ndarray] | None = None,
    repair: bool = True,
    comm: MPI.Comm = COMM_WORLD,
    smooth: bool = False,
    refine: int = 0,
    largest_part: bool = False,
    *,
    crease_angle: float = CREASE_ANGLE,
) -> MeshGeometry:
    """A mesh of triangles, in the plane or in space.

    :arg vertices: the positions. Shape (vertices, 2) or (vertices, 3).
    :arg faces: the vertices of each triangle, counted from 0. Shape (triangles, 3).
    :arg geometry_degree: the degree of the cells. With ``smooth``, 1 stands for one that suits the fit.
    :arg project: takes an array of points, with the coordinates on its last axis, onto the surface. The cells are
        the polynomials that match its moments.
    :returns: a Firedrake mesh, which remembers its surface and the numbering of the arrays.
    :raises SurfaceError: if the arrays are not a surface, or are ambiguous.
    :raises ValueError: if curved cells are asked for with neither ``project`` nor ``smooth``.

    The other arguments are those of :func:`load_surface`.
    """
    check_integer("geometry_degree", geometry_degree, 1, MAX_DEGREE)
    if geometry_degree > 1 and project is None and not smooth:
        raise ValueError("curved cells need project, a function that takes points onto the surface, or smooth=True")
    surface = checked_surface(Polygons.from_triangles(vertices, faces), repair, largest_part)
    if project is not None:
        surface = formula_surface(surface, projected_shape(surface.corners, project))
    degree = geometry_degree if geometry_degree > 1 else None
    return mesh_of(prepared(interpreted(surface, crease_angle, repair), smooth, refine, degree), comm)


def builtin_mesh(
    name: str, refine: int | None = None, geometry_degree: int | None = None, comm: MPI.Comm = COMM_WORLD
) -> MeshGeometry:
    """A built-in surface.

    :arg name: one of those that ``blowup eigs --help`` lists, such as ``"sphere"`` or ``"klein"``.
    :arg refine: how often to split each triangle in four. Each surface has its own default.
    :arg geometry_degree: the degree of the cells, if the surface is curved. By default they are flat, and ``tol``
        refers to the curved surface. If 1 is given, ``tol`` refers to the flat cells themselves.
    :arg comm: the ranks that share the mesh.
    :returns: a Firedrake mesh, which remembers its surface.
    :raises ValueError: if the name is unknown, or a number is out of range.
    """
    surface = builtin_surface(name, refine, 1 if geometry_degree is None else geometry_degree)
    return mesh_of(prepared(surface, False, 0, geometry_degree), comm)


def volume_mesh(vertices: ArrayLike, tetrahedra: ArrayLike, comm: MPI.Comm = COMM_WORLD) -> MeshGeometry:
    """A mesh of tetrahedra, for :class:`BlowupComplex`.

    :arg vertices: the positions. Shape (vertices, 3). Unused ones are left out.
    :arg tetrahedra: the vertices of each cell, counted from 0. Shape (cells, 4).
    :arg comm: the ranks that share the mesh.
    :returns: a Firedrake mesh.
    :raises SurfaceError: if a cell is flat or repeated, or more than two cells share a facet.
    """
    points, cells = checked_tetrahedra(np.asarray(vertices, dtype=float), np.asarray(tetrahedra))
    return Mesh(internals.plex_from_cell_list(3, cells, points, comm), comm=comm)
