"""Firedrake meshes of surfaces that are known by their edge lengths alone."""

from __future__ import annotations

from dataclasses import replace
from numbers import Real

from firedrake import COMM_WORLD, MeshGeometry
from mpi4py import MPI
from numpy.typing import ArrayLike

from ..inputs.files import Polygons
from ..inputs.repair.checking import checked_surface
from ..surface.refinement import refined
from .building import mesh_of


def intrinsic_mesh(
    faces: ArrayLike, lengths: ArrayLike, comm: MPI.Comm = COMM_WORLD, gauss_curvature: float = 0, refine: int = 0
) -> MeshGeometry:
    """Build a mesh from its connectivity and its edge lengths.

    Its coordinates are discontinuous. Each cell lies by itself in the plane z = 0, with its first vertex
    at the origin, its second along x and its third at positive y.

    :arg faces: the vertices of each triangle. Shape (triangles, 3).
    :arg lengths: ``lengths[c, i]`` is the length of the edge opposite ``faces[c, i]``.
    :arg comm: the ranks to distribute the mesh over, which all pass the same arrays.
    :arg gauss_curvature: if not 0, the cells are exact spherical or hyperbolic triangles. The coordinates are then
        only a chart for each, in which :func:`metric_of` gives the metric.
    :arg refine: how often to split each triangle in four. Its parts stay where they lie in it.
    :returns: a Firedrake mesh.
    :raises SurfaceError: if the triangles form no surface, or their lengths form no triangles or disagree on an edge.
    """
    if not isinstance(gauss_curvature, Real):
        raise ValueError(f"gauss_curvature must be one number, not {gauss_curvature!r}")
    polygons = replace(Polygons.from_triangles(None, faces, lengths), gauss_curvature=float(gauss_curvature))
    return mesh_of(refined(checked_surface(polygons), refine), comm)
