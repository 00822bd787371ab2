"""Checks of a Firedrake mesh that was not made from a checked surface."""

import numpy as np
from mpi4py import MPI
from ufl import H1

from ..errors import SurfaceError
from ..parallel import Sharing, count
from ..surface.defects import PLANAR, thin_edge
from ..surface.thin import overloaded
from .geometry import EDGE_SIDES, VERTICES, CellGeometry


def check_unfolded(geometry: CellGeometry, edges: Sharing) -> None:
    """Refuse a mesh in a plane that has two cells on the same side of their edge.

    A periodic mesh is exempt: it can be glued with a twist, and its coordinates are discontinuous.
    """
    comm = geometry.comm
    nodes = geometry.nodes
    normals = geometry.normals[:, 0]
    if geometry.mesh.ufl_coordinate_element() not in H1:
        return
    point, normal = np.concatenate(comm.allgather(np.stack([nodes[:1, 0], normals[:1]], axis=1)))[0]
    heights = abs((nodes - point) @ normal)
    if count(comm, heights > PLANAR * comm.allreduce(abs(nodes).max(initial=0), MPI.MAX)):
        return
    if count(comm, abs(edges.sum(EDGE_SIDES * np.sign(normals @ normal)[:, None])) == 2):
        raise SurfaceError(
            "the mesh lies in a plane and is folded over itself. Firedrake's Mesh drops z from a surface in a Gmsh "
            "file: give it dim=3, or use load_surface"
        )


def check_room(geometry: CellGeometry, shares: np.ndarray) -> None:
    """Refuse shares of the angle defects that thin cells cannot hold.

    :arg shares: each corner's share of its vertex's defect. Shape (cells, 3).
    """
    bad = overloaded(shares, geometry.angles)
    if count(geometry.comm, bad):
        corners = geometry.points(VERTICES)[bad.any(axis=1)][:1]
        cell = np.concatenate(geometry.comm.allgather(corners))[0]
        raise SurfaceError(
            "a curved vertex lies among thin cells only, which cannot hold its curvature: "
            f"{thin_edge(cell, np.array([str(tuple(corner)) for corner in cell.round(12).tolist()]))}. "
            "surface_mesh(vertices, faces) collapses or flips such edges"
        )
