"""A split of the tangent fields by vertices: one vector per vertex, and the nodes around each vertex."""

import numpy as np
from firedrake.petsc import PETSc

from .cell_matrices import CellMatrices
from .gluing import Gluing, batches, real_blocks, unpack
from .parallel import Sharing, first_number, sparse_matrix
from .pencil import Pencil, Splitting
from .surfaces.connectivity import NEXT, PREVIOUS
from .tangent_space import OTHERS, TangentSpace


class VertexFields:
    """Each vertex's hat function, times a vector that is parallel around the vertex once its defect is spread.

    They lie close to the low eigenfields.
    """

    def __init__(self, space: TangentSpace) -> None:
        self.space, limits, vertices = space, space.element.nodes, space.geometry.vertices
        self.hats = limits.coordinates()
        # From the middle of each corner's arc to each node, in turns of the whole arc.
        self.arcs = np.column_stack([limits.coordinates((NEXT[i], PREVIOUS[i]))[:, 1] - 0.5 for i in range(3)])

        # With the cells' orientations as signs, J acts on the vertices as it does on the nodes.
        signs = space.geometry.orientations
        corners = np.repeat(np.arange(3), 2).reshape(3, 2)
        frames = space.walk_fans(self._to_nodes(space.corner_nodes, corners, 1, signs[:, None, None]))
        first, second = frames[..., 0, :], signs[:, None, None] * frames[..., 1, :]
        turned = np.sign(first[..., 0] * second[..., 1] - first[..., 1] * second[..., 0]).astype(np.int8)
        self.gluing = Gluing(space.comm, vertices.numbers, vertices.owned, first[..., 0] + 1j * second[..., 0], turned)

    def _turns(self, cells: slice, nodes: np.ndarray, corners: np.ndarray) -> np.ndarray:
        return np.exp(-1j * self.space.symmetry * self.space.defect_shares[cells, corners] * self.arcs[nodes, corners])

    def _to_nodes(self, nodes: np.ndarray, corners: np.ndarray, z: np.ndarray | float, signs: np.ndarray) -> np.ndarray:
        """The 2 x 2 matrices from a pair at each corner, which stands for z (x + i sign y), to that of a node."""
        z = z * self._turns(slice(None), nodes, corners) * self.space.phases[:, nodes].conj()
        return real_blocks(z[..., None, None], self.space.signs[:, nodes, None], signs[..., None])[..., 0, :, 0, :]

    def matrix(self, cell_matrices: np.ndarray) -> PETSc.Mat:
        """A form of the tangent space, on these fields."""
        nodes, corners = np.nonzero(self.hats)
        small = np.empty((len(cell_matrices), 3, 3))
        for cells in batches(cell_matrices):
            H = unpack(cell_matrices[cells])
            values = np.zeros((len(H), *self.hats.shape), dtype=complex)
            values[:, nodes, corners] = self.hats[nodes, corners] * self._turns(cells, nodes, corners)
            H = values.conj().mT @ H @ values
            small[cells] = H.real + H.imag
        return self.gluing.matrix(small)

    def basis(self, free: np.ndarray) -> tuple[PETSc.Mat, np.ndarray]:
        """The free coefficients of each field that has no others, and which of the owned vertices have such fields."""
        space, vertices, comm = self.space, self.space.geometry.vertices, self.space.comm

        def numbered(sharing: Sharing, kept: np.ndarray) -> np.ndarray:
            numbers = sharing.read(np.where(kept, first_number(comm, int(kept.sum())) + np.cumsum(kept) - 1, -2))
            return 2 * numbers.astype(np.int32)[..., None] + np.arange(2, dtype=np.int32)

        sharing = Sharing(comm, space.nodes, space.owned)
        rows = numbered(sharing, free[::2])
        inner = vertices.reduce(np.any(rows[:, space.edge_nodes[OTHERS, 0], 0] < 0, axis=-1)) == 0
        nodes, corners = np.nonzero(self.hats)
        weights = self.hats[nodes, corners] / sharing.sum(1)[:, nodes]  # the mean of the cells that share a node
        sharing.destroy()
        values = self._to_nodes(nodes, corners, weights * self.gluing.phases[:, corners], self.gluing.signs[:, corners])
        columns = numbered(vertices, inner)[:, corners, None]
        sizes = int(free.sum()), 2 * int(inner.sum())
        return sparse_matrix(comm, sizes, rows[:, nodes, :, None], columns, values), inner


def _nearest_vertices(space: TangentSpace) -> np.ndarray:
    return space.element.nodes.coordinates().round(9).argmax(axis=1)


def patch_matrix(space: TangentSpace, cell_matrices: np.ndarray) -> PETSc.Mat:
    """The part D of a semidefinite matrix A that joins nodes with the same nearest vertex. A <= 3 D, cell by cell."""
    nearest = _nearest_vertices(space)
    sizes = np.bincount(nearest)
    members = np.array([np.resize(np.flatnonzero(nearest == i), sizes.max()) for i in range(3)])
    real = np.arange(sizes.max()) < sizes[:, None]  # the others only pad the patches to one size
    matrices = cell_matrices[:, members[:, :, None], members[:, None, :]] * (real[:, :, None] & real[:, None, :])
    nodes, phases, signs = (a[:, members].reshape(-1, sizes.max()) for a in (space.nodes, space.phases, space.signs))
    return Gluing(space.comm, nodes, space.owned, phases, signs).matrix(matrices.reshape(-1, sizes.max(), sizes.max()))


def patch_unknowns(fields: VertexFields, free: np.ndarray) -> PETSc.IS:
    """The unknowns in the patches of this rank's vertices. Some belong to other ranks."""
    space, comm = fields.space, fields.space.comm
    sharing = Sharing(comm, space.nodes, space.owned)
    ranks = sharing.reduce(fields.gluing.owners()[:, _nearest_vertices(space)], maximum=True)[free[::2]]
    sharing.destroy()
    start = first_number(comm, len(ranks))
    nodes = np.concatenate(comm.alltoall([start + np.flatnonzero(ranks == rank) for rank in range(comm.size)]))
    return PETSc.IS().createBlock(2, nodes.astype(PETSc.IntType), comm=PETSc.COMM_SELF)


def vertex_splitting(cells: CellMatrices, free: np.ndarray) -> Splitting:
    fields, stiffness = VertexFields(cells.space), cells.stiffness()
    patches = Pencil.submatrix(patch_matrix(cells.space, stiffness), free)
    basis, inner = fields.basis(free)
    A, M = (Pencil.submatrix(fields.matrix(term), inner.repeat(2)) for term in (stiffness, cells.mass()))
    return Splitting(basis, A, M, patches, patch_unknowns(fields, free))
