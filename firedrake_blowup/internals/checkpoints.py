"""Exact checkpoints of blow-up functions.

For an element that it does not know, ``CheckpointFile`` stores the projection onto discontinuous polynomials, which
loses the rational part of a blow-up function. Here each is stored in an element that holds all of it.
"""

from collections.abc import Callable
from typing import Any

import finat.ufl
import numpy as np
from firedrake import CheckpointFile, Function, MeshGeometry, checkpointing
from firedrake.functionspaceimpl import WithGeometry

from fiat_blowup.families import blowup_degree, blowup_parts, tangent_parts

from .spaces import fiat_element
from .wrapping import wrap

MeshHook = Callable[[CheckpointFile, MeshGeometry], None]


def _reoriented(V: WithGeometry, values: np.ndarray, loading: bool) -> np.ndarray:
    """Transform the moments of a form from the orientations of the entities on this rank to those in the mesh file.

    :arg values: the owned moments.
    :arg loading: transform the other way.
    """
    mesh = V.mesh()
    element = fiat_element(V)
    nodes = V.cell_node_map().values_with_halo
    result = values.copy()
    entities = [(dim, entity) for dim, ids in sorted(element.entity_dofs().items()) for entity in ids]
    for column, (dim, entity) in enumerate(entities):
        if ids := element.entity_dofs()[dim][entity]:
            if element.degree() == 1:  # Firedrake has applied the permutations, which leaves their signs
                matrices = np.array([np.diag(signs) for signs in element.dual.entity_signs[dim][entity].values()])
            else:
                matrices = element.entity_transformations(dim, entity)
            owned = nodes[:, ids[0]] < len(values)
            for orientation, matrix in enumerate(np.linalg.inv(matrices) if loading else matrices):
                chosen = nodes[owned & (mesh.entity_orientations[:, column] == orientation)][:, ids]
                result[chosen] = np.einsum("ij,cj...->ci...", matrix, values[chosen])
    return result


def _stored_element(element: Any, value_shape: tuple[int, ...]) -> Any:
    """An element that holds the same information in a way that does not depend on the parallel distribution."""
    part = blowup_parts(element)[0]
    scalar = (
        element.sub_elements[0] if isinstance(element, finat.ufl.VectorElement | finat.ufl.TensorElement) else element
    )
    if scalar == part and part.mapping() == "identity" and part.variant() is None:
        return element
    if scalar == part and not tangent_parts(part):
        return element.reconstruct(variant="checkpoint")
    if element == part or (isinstance(scalar, finat.ufl.BrokenElement) and part.mapping() == "identity"):
        nodal = finat.ufl.FiniteElement("bDG", part.cell, part.degree())
        return finat.ufl.TensorElement(nodal, shape=value_shape) if value_shape else nodal
    raise ValueError(f"a checkpoint cannot hold {element} without loss; interpolate into a plain blow-up space first")


def _embedding(ordinary: Callable, element: Any, value_shape: tuple[int, ...]) -> Any:
    return (_stored_element if blowup_degree([element]) else ordinary)(element, value_shape)


def _copy(ordinary: Callable, self: CheckpointFile, target: Function, source: Function, method: str) -> None:
    parts = [part for f in (target, source) for part in blowup_parts(f.ufl_element())]
    if any(part.variant() == "checkpoint" for part in parts):
        loading = parts[0].variant() != "checkpoint"
        target.dat.data_wo[:] = _reoriented(target.function_space(), source.dat.data_ro, loading)
    else:
        ordinary(self, target, source, "interpolate" if parts else method)


def enable_checkpoints() -> None:
    """Make CheckpointFile store blow-up functions exactly, where it would project them onto polynomials."""
    wrap(checkpointing, "get_embedding_element_for_checkpointing")(_embedding)
    wrap(CheckpointFile, "_project_function_for_checkpointing")(_copy)


def with_each_mesh(after_saving: MeshHook, after_loading: MeshHook) -> None:
    """Call two functions with the file and the mesh: when a mesh is first saved in a file, and when one is loaded."""

    @wrap(CheckpointFile, "save_mesh")
    def save_mesh(ordinary: Callable, self: CheckpointFile, mesh: Any, *arguments: Any, **options: Any) -> None:
        is_new = mesh.unique().name not in self._get_mesh_name_topology_name_map()
        ordinary(self, mesh, *arguments, **options)
        if is_new:  # it is saved again with each of its Functions, but Firedrake keeps the first coordinates
            after_saving(self, mesh.unique())

    @wrap(CheckpointFile, "load_mesh")
    def load_mesh(ordinary: Callable, self: CheckpointFile, *arguments: Any, **options: Any) -> MeshGeometry:
        mesh = ordinary(self, *arguments, **options)
        after_loading(self, mesh)
        return mesh
