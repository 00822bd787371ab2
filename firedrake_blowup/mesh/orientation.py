"""The connected parts of any mesh of triangles, and cell orientations that agree across its edges."""

from __future__ import annotations

import numpy as np
from firedrake import FunctionSpace, MeshGeometry

from .. import internals
from ..errors import SurfaceError
from ..parallel import Sharing, count, first_number, gathered
from ..surface.connectivity import Connectivity, classes
from .geometry import EDGE_SIDES, VERTICES, CellGeometry, check_surface_mesh

NOT_ORIENTABLE = (
    "the surface is not orientable, like a Moebius strip, so no cell orientations agree across all its edges. "
    "bT, bN1div, the curl and the quarter turn need them; TangentSpace and bochner_eigenpairs do not"
)


def _whole(mesh: MeshGeometry) -> tuple[Connectivity, slice]:
    """The triangles of all ranks, wound by the orientations that they have, and which of them this rank owns."""
    faces = internals.global_cell_nodes(FunctionSpace(mesh, "CG", 1))[0].astype(np.int64)
    faces = np.where(internals.cell_orientations(mesh)[:, None] > 0, faces, faces[:, ::-1])
    first = first_number(mesh.comm, len(faces))
    return Connectivity(gathered(mesh.comm, faces)), slice(first, first + len(faces))


def connected_parts(mesh: MeshGeometry) -> tuple[np.ndarray, int]:
    """The connected part of each owned cell, and the number of parts on all ranks."""
    edges = Sharing.of_nodes(FunctionSpace(mesh, "CR", 1))
    cells = first_number(mesh.comm, len(edges.numbers)) + np.arange(len(edges.numbers))
    beside = edges.read(edges.reduce(cells[:, None], maximum=True)).astype(np.int32)  # the last cell on each edge
    edges.destroy()
    beside = gathered(mesh.comm, beside)
    parts = classes(len(beside), np.arange(len(beside), dtype=np.int32).repeat(3), beside)
    return parts[cells], int(parts.max()) + 1


def is_orientable(mesh: MeshGeometry) -> bool:
    """Whether some cell orientations would agree across every edge."""
    return bool(_whole(mesh)[0].winding.all())


def orient(mesh: MeshGeometry) -> None:
    """Give a mesh cell orientations that agree across every edge, with outward normals on its closed parts.

    They replace those that the mesh had, so call this before you compute with them. A ``Submesh`` of an oriented
    mesh takes its parent's, and one that is made later takes its present vertices too.

    :arg mesh: a mesh of triangles. One in the plane needs none, and is left as it is.
    :raises SurfaceError: if the surface is not orientable.
    """
    check_surface_mesh(mesh)
    if mesh.geometric_dimension == 2 or (internals.inherit_orientations(mesh) and not _clashes(mesh)):
        return
    internals.pass_on_coordinates(mesh)
    whole, owned = _whole(mesh)
    if not whole.winding.all():
        raise SurfaceError(NOT_ORIENTABLE)
    signs = internals.cell_orientations(mesh) * whole.winding[owned]
    parts = whole.parts[owned]
    cones = signs * np.linalg.det(CellGeometry(mesh).points(VERTICES))
    volumes = mesh.comm.allreduce(np.bincount(parts, cones, minlength=whole.parts.max() + 1))
    volumes[whole.parts[(whole.side_valences == 1).any(axis=1)]] = 0
    internals.set_cell_orientations(mesh, np.where(volumes[parts] < 0, -signs, signs))


def _clashes(mesh: MeshGeometry) -> int:
    """The number of edges whose two cells disagree on which side is up."""
    edges = Sharing.of_nodes(FunctionSpace(mesh, "CR", 1))
    return count(mesh.comm, abs(edges.reduce(EDGE_SIDES * internals.cell_orientations(mesh)[:, None])) > 1)


def ensure_oriented(mesh: MeshGeometry) -> None:
    """Orient a mesh that has no orientations, and check those of one that has."""
    if not internals.has_cell_orientations(mesh):
        orient(mesh)
    check_oriented(mesh)


def check_oriented(mesh: MeshGeometry) -> None:
    """Refuse a surface in space unless the two cells of each edge agree on which side is up."""
    if mesh.ufl_cell().cellname != "triangle" or mesh.geometric_dimension != 3:
        return
    if getattr(mesh, "blowup_orientations_agree", False):  # Firedrake lets a script set them only once
        return
    fault = "the mesh has no cell orientations"
    if internals.has_cell_orientations(mesh) or internals.inherit_orientations(mesh):
        if not (clashes := _clashes(mesh)):
            mesh.blowup_orientations_agree = True
            return
        fault = (
            f"the cell orientations disagree across {clashes} edges, as they do when the field given to "
            "init_cell_orientations points to both sides of the surface"
        )
    if not is_orientable(mesh):
        raise SurfaceError(NOT_ORIENTABLE)
    raise SurfaceError(f"{fault}: call firedrake_blowup.orient(mesh) first")
