"""What a ``Submesh`` does not take from its parent: the cell orientations, and coordinates that were changed."""

from typing import Any

import numpy as np
from firedrake import MeshGeometry
from mpi4py import MPI

from fiat_blowup.families import blowup_parts

from ..errors import SurfaceError
from .meshes import cell_orientations, has_cell_orientations, set_cell_orientations

SAME_PLACE = 1e-12
"""Coordinates that differ by less than this share of the largest are equal but for rounding."""


def is_contravariant(element: Any) -> bool:
    """Whether a UFL element has a blow-up part whose values depend on the orientation of its cell."""
    return any("contravariant" in part.mapping() for part in blowup_parts(element))


def _seen_from(target: MeshGeometry, function: Any) -> tuple[np.ndarray, np.ndarray]:
    """Which owned cells of ``target`` a related mesh has too, and a function's values at their nodes there."""
    nodes = function.function_space().entity_node_map(target.topology, "cell", "everywhere", None)
    size = target.cell_set.size
    shared = nodes.indices_active_with_halo[:size]
    return shared, function.dat.data_ro_with_halos[nodes.values_with_halo[:size][shared]]


def _vertex_nodes(mesh: MeshGeometry) -> list[int]:
    """Which nodes of a cell's coordinates are its vertices. None are if the coordinates are discontinuous."""
    return [
        node for nodes in mesh.coordinates.function_space().finat_element.entity_dofs()[0].values() for node in nodes
    ]


def pass_on_coordinates(mesh: MeshGeometry) -> None:
    """Write the present vertices of a mesh into its plex, from which a submesh takes its own.

    Firedrake's own spheres, for one, are moved after they are made, and their submeshes lie on a polyhedron.
    """
    plex = mesh.topology_dm
    vertices = _vertex_nodes(mesh)
    if vertices and plex.getCoordinateDim() == mesh.geometric_dimension:
        points = plex.getCoordinatesLocal().copy()
        rows = mesh.cell_closure[:, : len(vertices)] - plex.getDepthStratum(0)[0]
        nodes = mesh.coordinates.cell_node_map().values_with_halo[:, vertices]
        points.array.reshape(-1, mesh.geometric_dimension)[rows] = mesh.coordinates.dat.data_ro_with_halos[nodes]
        plex.setCoordinatesLocal(points)


def inherit_orientations(mesh: MeshGeometry) -> bool:
    """Orient a submesh of cells as its parent is. Says whether the mesh is one, and its parent has orientations."""
    parent = getattr(mesh, "submesh_parent", None)
    if not isinstance(parent, MeshGeometry) or parent.ufl_cell() != mesh.ufl_cell() or parent.comm != mesh.comm:
        return False
    if not (has_cell_orientations(parent) or inherit_orientations(parent)):
        return False
    set_cell_orientations(mesh, 1 - 2 * _seen_from(mesh, parent.cell_orientations())[1][:, 0])
    return True


def check_same_side(target: MeshGeometry, source: MeshGeometry) -> None:
    """Refuse two related meshes that disagree on which side of a cell is up. A submesh with no side inherits one."""
    if all(has_cell_orientations(mesh) or inherit_orientations(mesh) for mesh in (target, source)):
        shared, flipped = _seen_from(target, source.cell_orientations())
        opposed = np.any(1 - 2 * flipped[:, 0] != cell_orientations(target)[shared])
        if target.comm.allreduce(opposed, MPI.LOR):
            raise SurfaceError(
                "the submesh is oriented against its parent, so their degrees of freedom differ in sign: "
                "firedrake_blowup.orient(submesh) gives it the parent's orientations"
            )


def check_same_place(target: MeshGeometry, source: MeshGeometry) -> None:
    """Refuse two related meshes of one kind of cells, if a cell has other vertices in one than in the other."""
    if target.ufl_cell() != source.ufl_cell():
        return
    shared, theirs = _seen_from(target, source.coordinates)
    ours = target.coordinates.dat.data_ro_with_halos[target.coordinates.cell_node_map().values[shared]]
    if _vertex_nodes(target) and _vertex_nodes(source):
        ours, theirs = ours[:, _vertex_nodes(target)], theirs[:, _vertex_nodes(source)]
    apart = ours.shape != theirs.shape or np.any(abs(ours - theirs) > SAME_PLACE * abs(theirs).max(initial=0))
    if target.comm.allreduce(apart, MPI.LOR):
        raise SurfaceError(
            "the submesh does not lie on its parent, as Submesh ignores coordinates that were changed: "
            "call submesh.coordinates.interpolate(mesh.coordinates) first"
        )
