"""Every use in this package of an interface that Firedrake or FInAT do not make public."""

import ctypes
from collections.abc import Callable
from typing import Any

import finat.ufl
import numpy as np
import ufl
from firedrake import CheckpointFile, Function, FunctionSpace, MeshGeometry, checkpointing
from firedrake.functionspaceimpl import WithGeometry
from firedrake.mesh import plex_from_cell_list
from firedrake.tsfc_interface import compile_form
from mpi4py import MPI
from pyop2 import compilation, op2

from fiat_blowup.families import blowup_degree, blowup_parts

from .partition import pushed

__all__ = ["plex_from_cell_list"]


def fiat_element(V: WithGeometry) -> Any:
    """The FIAT element of a space, or of each of its components."""
    element = V.finat_element
    return getattr(element, "base_element", element).fiat_equivalent


def cell_nodes(V: WithGeometry) -> np.ndarray:
    """The local numbers of the nodes of each owned cell."""
    return V.cell_node_map().values


def global_cell_nodes(V: WithGeometry) -> tuple[np.ndarray, int]:
    """The global numbers of the nodes of each owned cell, and how many nodes this rank owns."""
    return V.dof_dset.lgmap.block_indices[cell_nodes(V)], int(V.node_set.size)


def input_numbers(mesh: MeshGeometry, numbers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """From numbers for the cells and vertices of a mesh's plex as given: those of each owned cell and its vertices."""
    if mesh.sfBC:
        numbers = pushed(mesh.sfBC, numbers, mesh.topology_dm.getChart()[1])
    closure = mesh.cell_closure[: mesh.cell_set.size]
    return numbers[closure[:, -1]], numbers[closure[:, : mesh.topological_dimension + 1]]


def set_cell_orientations(mesh: MeshGeometry, signs: np.ndarray) -> None:
    """What ``init_cell_orientations`` does, from a sign per owned cell and with no kernel to compile."""
    flipped = Function(FunctionSpace(mesh, "DG", 0), name="cell_orientations", dtype=np.int32)
    flipped.dat.data_wo[:] = signs < 0
    mesh._cell_orientations = flipped.topological


def cell_orientations(mesh: MeshGeometry) -> np.ndarray:
    """A sign per owned cell: the mesh's orientation if it has one, and otherwise the winding that its source had."""
    size = mesh.cell_set.size
    if hasattr(mesh, "_cell_orientations"):
        return 1 - 2 * mesh._cell_orientations.dat.data_ro[:size].astype(int)
    reflections = fiat_element(mesh.coordinates.function_space()).ref_el.cell_orientation_reflection_map()
    return 1 - 2 * np.array(list(reflections.values()))[mesh.entity_orientations[:size, -1]]


def cell_kernel(form: ufl.Form, mode: str) -> Callable[..., np.ndarray]:
    """Compile a bilinear cell integral into a function from arrays to the matrices of the cells.

    The arrays have a row per cell: the coordinates of its nodes, and then each coefficient's values.
    """
    ((_, info),) = compile_form(form, "cell_matrix", {"mode": mode})
    size = form.arguments()[0].function_space().finat_element.space_dimension()

    def matrices(*arrays: np.ndarray) -> np.ndarray:
        result = np.zeros((len(arrays[0]), size, size))
        for start in range(0, len(result), 8192):
            output, *inputs = (array[start : start + 8192] for array in (result, *arrays))
            cells = op2.Set(len(output), comm=MPI.COMM_SELF)
            tensors = op2.Dat(cells ** (size, size))
            dats = (op2.Dat(cells ** array.shape[1:], np.array(array, dtype=float, order="C")) for array in inputs)
            op2.parloop(info.kernel, cells, tensors(op2.INC), *(dat(op2.READ) for dat in dats))
            output[:] = tensors.data_ro
        return result

    return matrices


def compiled(source: str) -> ctypes.CDLL:
    """C code, compiled and cached as Firedrake's own kernels are."""
    return compilation.load(source, "c", comm=MPI.COMM_SELF)


def _canonical_signs(V: WithGeometry) -> np.ndarray:
    """The sign that takes each owned degree of freedom of a form to the orientation that the mesh file fixes."""
    mesh, dual = V.mesh(), fiat_element(V).dual
    nodes = V.cell_node_map().values_with_halo
    signs = np.ones(V.node_set.total_size)
    entities = [(dim, entity) for dim, ids in sorted(dual.entity_ids.items()) for entity in ids]
    for column, (dim, entity) in enumerate(entities):
        if ids := dual.entity_ids[dim][entity]:
            table = np.array(list(dual.entity_signs[dim][entity].values()))
            signs[nodes[:, ids]] = table[mesh.entity_orientations[:, column]]
    return signs[: V.node_set.size]


def _stored_element(element: Any, value_shape: tuple[int, ...]) -> Any:
    """An element that holds the same information in a way that does not depend on the parallel distribution."""
    part = blowup_parts(element)[0]
    scalar = (
        element.sub_elements[0] if isinstance(element, finat.ufl.VectorElement | finat.ufl.TensorElement) else element
    )
    if scalar == part and part.mapping() == "identity":
        return element
    if scalar == part and part.family() != "Blow-up Tangent":
        return element.reconstruct(variant="checkpoint")
    if element == part or (isinstance(scalar, finat.ufl.BrokenElement) and part.mapping() == "identity"):
        nodal = finat.ufl.FiniteElement("bDG", part.cell, part.degree())
        return finat.ufl.TensorElement(nodal, shape=value_shape) if value_shape else nodal
    raise ValueError(f"a checkpoint cannot hold {element} without loss; interpolate into a plain blow-up space first")


def enable_checkpoints() -> None:
    """Make CheckpointFile store blow-up functions exactly, where it would project them onto polynomials."""
    embedding, transfer = (
        checkpointing.get_embedding_element_for_checkpointing,
        CheckpointFile._project_function_for_checkpointing,
    )

    def stored_element(element: Any, value_shape: tuple[int, ...]) -> Any:
        return (_stored_element if blowup_degree([element]) else embedding)(element, value_shape)

    def copy(self: CheckpointFile, target: Function, source: Function, method: str) -> None:
        parts = [part for f in (target, source) for part in blowup_parts(f.ufl_element())]
        if any(part.variant() == "checkpoint" for part in parts):
            target.dat.data_wo[:] = (_canonical_signs(target.function_space()) * source.dat.data_ro.T).T
        else:
            transfer(self, target, source, "interpolate" if parts else method)

    checkpointing.get_embedding_element_for_checkpointing = stored_element
    CheckpointFile._project_function_for_checkpointing = copy
