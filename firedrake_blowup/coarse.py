"""The fields with one vector per vertex, which lie close to the low eigenfields."""

import numpy as np
from firedrake.petsc import PETSc

from .parallel import Sharing, first_number, sparse_matrix
from .surfaces.connectivity import NEXT, PREVIOUS
from .tangent_space import OTHERS, TangentSpace


def _matrices(z: np.ndarray) -> np.ndarray:
    """Multiplication by complex numbers, as 2 x 2 matrices."""
    return np.stack([z.real, -z.imag, z.imag, z.real], axis=-1).reshape(*z.shape, 2, 2)


def vertex_basis(space: TangentSpace, free: np.ndarray) -> PETSc.Mat:
    """Each vertex's hat function, times a vector that is parallel around the vertex once its defect is spread.

    The rows are the free coefficients. A vertex with a fixed coefficient next to it has no columns.
    """
    limits, vertices, comm = space.element.nodes, space.geometry.vertices, space.comm
    hats = limits.coordinates()
    # From the middle of each corner's arc to each node, in turns of the whole arc.
    arc = np.column_stack([limits.coordinates((NEXT[i], PREVIOUS[i]))[:, 1] - 0.5 for i in range(3)])

    def to_nodes(i: int, nodes: np.ndarray) -> np.ndarray:
        turn = np.exp(-1j * space.symmetry * space.defect_shares[:, i, None] * arc[nodes, i])
        matrices = _matrices(turn * space.phases[:, nodes].conj())
        matrices[..., 1, :] *= space.signs[:, nodes, None]
        matrices[..., 1] *= space.geometry.orientations[:, None, None]  # so that J acts as it does on the nodes
        return matrices

    frames = space.walk_fans(np.stack([to_nodes(i, space.corner_nodes[i]) for i in range(3)], axis=1))

    def numbered(sharing: Sharing, kept: np.ndarray) -> np.ndarray:
        return sharing.read(np.where(kept, first_number(comm, int(kept.sum())) + np.cumsum(kept) - 1, -2)).astype(
            np.int32
        )

    sharing = space.node_sharing()
    rows = 2 * numbered(sharing, free[::2])[..., None] + np.arange(2, dtype=np.int32)
    inner = vertices.reduce(np.any(rows[:, space.edge_nodes[OTHERS, 0], 0] < 0, axis=-1)) == 0
    columns = 2 * numbered(vertices, inner)[..., None] + np.arange(2, dtype=np.int32)
    share = 1 / sharing.sum(1)
    sharing.destroy()
    nodes = np.array([np.flatnonzero(hats[:, i]) for i in range(3)])
    values = np.stack([to_nodes(i, nodes[i]) @ frames[:, i, None] for i in range(3)], axis=1)
    values *= (np.take_along_axis(hats.T, nodes, axis=1) * share[:, nodes])[..., None, None]
    basis = sparse_matrix(
        comm, (int(free.sum()), 2 * int(inner.sum())), rows[:, nodes, :, None], columns[:, :, None, None], values
    )
    basis.setBlockSizes(2, 2)
    return basis
