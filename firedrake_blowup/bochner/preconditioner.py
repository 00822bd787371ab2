"""The two levels of the iterative solver: a coarse space of one vector per vertex, and the patches of :mod:`.patches`.

The coarse basis field of a vertex is its hat function, times a unit vector that is parallel around the vertex once
the angle defect is spread. In a cell's frame, at the corner with the share delta of the defect, that is

    lambda * exp(-i n delta (tau - 1/2)) * phase,

where lambda is the corner's barycentric coordinate, tau runs from 0 to 1 across the corner, n is the symmetry, and the
phase carries the vector from corner to corner. The span of these fields lies close to the low eigenfields.
"""

import numpy as np
from firedrake.petsc import PETSc

from .. import progress
from ..parallel import Sharing
from ..solvers.linear import whole
from ..solvers.multilevel.preconditioner import coarse_solver
from ..solvers.pair_matrix import ComplexMatrix, Entries
from ..solvers.pencil import Pencil, Splitting
from ..spaces.assembly import Gluing, batches, unpack
from ..spaces.tangent_space import OTHERS, TangentSpace
from ..surface.connectivity import NEXT, PREVIOUS
from .element_matrices import CellMatrices
from .patches import Patches, PatchSmoother


def _defect_shares(space: TangentSpace) -> np.ndarray:
    """Each corner's share of the defect of its inner vertex. A cone's is shared too, or its field would not close."""
    angles, total = space.geometry.angles, space.geometry.vertices.sum
    kept = np.where(space.inner_corners, 2 * np.pi - total(angles + space.defect_shares), 0)
    return space.defect_shares + kept * angles / total(angles)


class VertexFields:
    """The coarse basis fields of a tangent space."""

    def __init__(self, space: TangentSpace) -> None:
        self.space = space
        self.sharing = Sharing(space.comm, space.nodes, space.owned)
        limits = space.element.nodes
        self.hats = limits.coordinates()
        """lambda at each node, for each corner. Shape (nodes, 3)."""
        self.nodes, self.corners = np.nonzero(self.hats)
        """The pairs of a node and a corner whose hat is not zero there."""
        tau = np.column_stack([limits.coordinates((NEXT[i], PREVIOUS[i]))[:, 1] for i in range(3)])  # (nodes, 3)
        angles = _defect_shares(space)[:, self.corners] * (-space.symmetry * (tau[self.nodes, self.corners] - 0.5))
        self.turns = np.exp(1j * angles)
        """The exponential factor at each of those pairs. Shape (cells, pairs)."""
        self.gluing = self._vertex_gluing()
        """How each corner sees the two coefficients of its vertex: the phases, and the mirrorings."""

    def _vertex_gluing(self) -> Gluing:
        """Carry a vector around each vertex, so that neighbouring corners agree at the node that they share."""
        space = self.space
        ends = space.corner_nodes  # (3, 2)
        # With the cells' orientations as signs, the quarter turn acts on the vertices as it does on the nodes.
        signs = np.repeat(space.geometry.orientations[:, None], 3, axis=1).astype(np.int8)
        if not space.oriented:
            signs = space.walk_fans(space.signs[:, ends, None, None])[..., 0, 0].astype(np.int8)
        # From the middle of each corner to the coefficients at its two ends. Shape (cells, 3, 2).
        steps = self.turns.take(np.searchsorted(self.nodes, ends), axis=1) * space.phases.take(ends, axis=1).conj()
        steps.imag *= signs[..., None]
        phases = space.walk_fans(steps[..., None, None])[..., 0, 0]
        phases.imag *= signs
        vertices = space.geometry.vertices
        return Gluing(space.comm, vertices.numbers, vertices.owned, phases, signs)

    def restricted(self, cell_matrices: np.ndarray) -> np.ndarray:
        """Restrict packed cell matrices H to the three fields V of each cell: V* H V, of shape (cells, 3, 3)."""
        restricted = np.empty((len(cell_matrices), 3, 3))
        for cells in batches(cell_matrices):
            H = unpack(cell_matrices[cells])
            V = np.zeros((len(H), *self.hats.shape), dtype=complex)
            V[:, self.nodes, self.corners] = self.hats[self.nodes, self.corners] * self.turns[cells]
            if self.space.constant:  # an edge has the mean of its two ends
                ends = self.space.edge_nodes
                V[:, ends] = V[:, ends].mean(axis=2, keepdims=True)
            H = V.conj().mT @ H @ V
            restricted[cells] = H.real + H.imag
        return restricted

    def inner(self, numbers: np.ndarray) -> np.ndarray:
        """Which owned vertices have a field that vanishes at all fixed nodes, those with negative ``numbers``."""
        fixed = np.any(numbers[:, self.space.edge_nodes[OTHERS, 0]] < 0, axis=-1)
        return self.space.geometry.vertices.reduce(fixed) == 0

    def prolongation(self, numbers: np.ndarray, vertices: np.ndarray) -> Entries:
        """The entries of the matrix whose columns are the fields.

        :arg numbers: the row of each node of each cell, or -1.
        :arg vertices: the column of each corner of each cell, or -1.
        """
        space = self.space
        nodes, corners = self.nodes, self.corners
        weights = self.hats[nodes, corners] / self.sharing.sum(1)[:, nodes]  # the mean of the cells that share a node
        z = weights * self.gluing.phases[:, corners] * self.turns * space.phases[:, nodes].conj()
        signs = space.signs[:, nodes], self.gluing.signs[:, corners]
        return Entries.between(numbers[:, nodes], vertices[:, corners], z, *signs)


def _assembled(gluing: Gluing, cell_matrices: np.ndarray, free: np.ndarray) -> PETSc.Mat:
    """The AIJ matrix of packed cell matrices, on the ``free`` nodes."""
    return whole(Pencil.submatrix(gluing.matrix(cell_matrices, half=False), free.repeat(2)))


def split_pencil(
    cells: CellMatrices, free: np.ndarray, scale: float, options: dict
) -> tuple[PETSc.Mat, PETSc.Mat, Splitting]:
    """Assemble the matrices of the iterative solver.

    :arg free: which of the owned coefficients are unknowns.
    :arg scale: the shift that makes the stiffness definite.
    :arg options: the user's flat solver parameters.
    :returns: the stiffness and the mass as shells, with the unknowns in the order of the patches, and their two levels.
    """
    space = cells.space
    comm = space.comm
    fields = VertexFields(space)
    patches = Patches(space, fields.sharing, free[::2], fields.gluing.signs)
    inner = fields.inner(patches.numbers)
    vertices = fields.gluing.numbers(inner)
    fine_size = len(patches.places)
    coarse_size = int(inner.sum())

    entries = fields.prolongation(patches.numbers, vertices)
    fields.sharing.destroy()
    basis = ComplexMatrix(comm, (fine_size, coarse_size), entries)
    restriction = ComplexMatrix(comm, (coarse_size, fine_size), entries.transposed())
    del entries

    def glued(
        cell_matrices: np.ndarray, like: ComplexMatrix | None = None
    ) -> tuple[ComplexMatrix, Entries, np.ndarray]:
        """The sum of some cell matrices, its entries in the interface cells, and the coarse cell matrices."""
        restricted = fields.restricted(cell_matrices)
        entries = space.gluing.entries(cell_matrices, patches.numbers)
        del cell_matrices
        return (
            ComplexMatrix(comm, (fine_size, fine_size), entries, like),
            entries.in_cells(patches.interface_cells),
            restricted,
        )

    A, interface_A, cells_A = glued(cells.stiffness())
    M, interface_M, cells_M = glued(cells.mass(), A)
    smooth = PatchSmoother(A, patches, interface_A, scale * interface_M.values)

    coarse_A = ComplexMatrix(comm, (coarse_size, coarse_size), fields.gluing.entries(cells_A, vertices))
    coarse_M = ComplexMatrix(comm, (coarse_size, coarse_size), fields.gluing.entries(cells_M, vertices), coarse_A)
    progress.stage("setting up the preconditioner")
    solve = coarse_solver(options, _assembled(fields.gluing, cells_A + scale * cells_M, inner), coarse_M)
    return A.shell(), M.shell(), Splitting(patches.places, smooth, basis, restriction, coarse_A, coarse_M, solve)
