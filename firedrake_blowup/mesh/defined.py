"""Firedrake meshes of surfaces that are given by a formula. ``tol`` refines them on the surface itself."""

from __future__ import annotations

from collections.abc import Callable, Sequence

from firedrake import COMM_WORLD, MeshGeometry
from mpi4py import MPI
from numpy.typing import ArrayLike

from ..errors import MAX_DEGREE, check_integer
from ..inputs.formula.level_set import GRIDS, LevelSet
from ..inputs.formula.parametric import parametric_surface
from ..surface.refinement import refined
from ..surface.shapes import GEOMETRY_DEGREE
from .building import mesh_of


def level_set_mesh(
    function: Callable[..., ArrayLike],
    bounds: ArrayLike,
    resolution: int = GRIDS[0],
    geometry_degree: int = GEOMETRY_DEGREE,
    refine: int = 0,
    comm: MPI.Comm = COMM_WORLD,
) -> MeshGeometry:
    """Mesh the closed surface ``function(x, y, z) = 0``.

    With ``tol``, the function is probed for small features. One that is narrower than about a 200th of the square
    root of the area, and than a 24th of a cell, can be missed.

    :arg function: takes three arrays to one of their shape. It must be smooth, with no zero gradient on the surface.
    :arg bounds: a box that holds it: a half-width about the origin, or a pair (low, high) for each coordinate.
    :arg resolution: the least number of grid cubes along the box. More are taken if the surface needs them, but a
        part or a handle that is smaller than a 64th of the box, and than half a cube, can be missed.
    :arg geometry_degree: the degree of the cells, from 1 to 10. ``tol`` chooses its own.
    :arg refine: how often to split each triangle in four.
    :arg comm: the ranks that share the mesh. All must pass the same arguments.
    :returns: a Firedrake mesh, which remembers its surface.
    :raises ValueError: if a number is out of range, or the function does not return such an array.
    :raises SurfaceError: if the level set is empty, reaches the bounds, or cannot be resolved.
    """
    check_integer("resolution", resolution, 2)
    check_integer("geometry_degree", geometry_degree, 1, MAX_DEGREE)
    surface = LevelSet(function, bounds).surface(resolution)
    return mesh_of(refined(surface.of_degree(geometry_degree), refine), comm)


def parametric_mesh(
    function: Callable[..., ArrayLike],
    u: Sequence[float],
    v: Sequence[float],
    cells: Sequence[int] | None = None,
    geometry_degree: int = GEOMETRY_DEGREE,
    refine: int = 0,
    comm: MPI.Comm = COMM_WORLD,
) -> MeshGeometry:
    """Mesh the surface ``x, y, z = function(u, v)`` over a rectangle.

    Sides that agree to 1e-10 of the surface's size are glued, with a twist too. A side that is one point is a pole,
    which may be the tip of a cone. The others have the tags 1 and 2 where u is least and greatest, and 3 and 4 where
    v is. With ``tol``, the function is probed for small features as by :func:`level_set_mesh`.

    :arg function: takes two arrays to three of their shape, or to two for a plane domain. It must be smooth.
    :arg u: the range (low, high) of the first parameter.
    :arg v: the range of the second.
    :arg cells: the numbers of rectangles along u and v, at least 3 each. By default a coarse grid is refined where
        the surface bends.
    :arg geometry_degree: the degree of the cells, from 1 to 10. ``tol`` chooses its own.
    :arg refine: how often to split each triangle in four.
    :arg comm: the ranks that share the mesh. All must pass the same arguments.
    :returns: a Firedrake mesh, which remembers its surface.
    :raises ValueError: if a number is out of range, or the function does not return such arrays.
    :raises SurfaceError: if the function is not finite or not regular, or two sides meet at different speeds.
    """
    check_integer("geometry_degree", geometry_degree, 1, MAX_DEGREE)
    surface = parametric_surface(function, u, v, cells)
    return mesh_of(refined(surface.of_degree(geometry_degree), refine), comm)
