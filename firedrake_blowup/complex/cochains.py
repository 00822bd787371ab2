"""The global complex of blow-up Whitney forms on a triangulation."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np
from FIAT import ufc_simplex
from firedrake import Function, MeshGeometry, TrialFunction, assemble, interpolate
from firedrake.petsc import PETSc
from scipy import sparse

from fiat_blowup.moments import as_floats, as_residues, derivative_matrix

from ..adjoint.taping import refuse_on_tape
from ..errors import check_integer
from ..mesh.source import cached_until_moved
from ..parallel import Sharing, free_unused, on_root, sparse_matrix
from ..spaces.density_space import DensitySpace
from ..spaces.form_space import FormSpace, whitney_space
from .hodge import Hodge, HodgeDecomposition
from .homology import PRIME, betti_numbers
from .spectra import FormSpectra

MAX_DEGREES = {2: 10, 3: 4}
"""By dimension. The exact construction takes about ten seconds at these, and grows steeply."""


def _glue(rows: Sharing, columns: Sharing, local: np.ndarray) -> PETSc.Mat:
    """The matrix that is ``local`` on every cell. A shared row comes from one of its cells."""
    i, j = np.nonzero(local)
    return sparse_matrix(
        rows.comm,
        (rows.owned, columns.owned),
        rows.numbers[:, i],
        columns.numbers[:, j],
        rows.leaders()[:, i] * local[i, j],
    )


class BlowupComplex:
    """The spaces of k-forms for k = 0 to n, and the exterior derivatives between them.

    If the mesh moves, later results are those of its new shape. A method that takes a k outside its range raises
    a ``ValueError``.

    :arg mesh: a mesh of triangles or tetrahedra, of the dimension n.
    :arg link_sums: with False the forms are glued across facets only, which leaves holes at the other faces.
    :arg seed: chooses the base cells at random. The spaces stay the same, and only their bases change.
    :arg degree: r in bP_r^- Lambda^k, up to 10 on triangles and 4 on tetrahedra. Degree 1 is the paper's complex.
    :raises SurfaceError: if the mesh is not a manifold.
    """

    def __init__(self, mesh: MeshGeometry, link_sums: bool = True, seed: int | None = None, degree: int = 1) -> None:
        if mesh.ufl_cell().cellname not in ("triangle", "tetrahedron"):
            raise ValueError(f"the complex needs triangles or tetrahedra, not {mesh.ufl_cell().cellname} cells")
        check_integer("degree", degree, 1, MAX_DEGREES[mesh.topological_dimension])
        self.mesh = mesh
        self.n = mesh.topological_dimension
        self.degree = degree
        self.spaces: list[FormSpace] = []
        for k in range(self.n + 1):
            kind = DensitySpace if k == self.n else FormSpace
            self.spaces.append(kind(mesh, k, self.spaces[-1] if k else None, link_sums, seed, degree))

    def space(self, k: int) -> FormSpace:
        """The k-forms.

        :arg k: from 0 to n.
        :returns: a :class:`GluedSpace`.
        """
        check_integer("k", k, 0, self.n)
        return self.spaces[k]

    def dimensions(self) -> list[int]:
        """The dimensions of the spaces, for k = 0 to n."""
        return [space.dim() for space in self.spaces]

    def host_derivative(self, k: int) -> PETSc.Mat:
        """The exterior derivative between the host spaces, before any moment is eliminated.

        :arg k: from 0 to n - 1.
        :returns: the matrix from the moments of k-forms to those of (k + 1)-forms.
        """
        check_integer("k", k, 0, self.n - 1)
        return self._glued_derivative(k, as_floats)

    def _glued_derivative(self, k: int, numbers: Callable[[Any], np.ndarray]) -> PETSc.Mat:
        """:meth:`host_derivative`, with the exact entries turned into floats or residues by ``numbers``."""
        source, target = self.spaces[k : k + 2]
        local = numbers(derivative_matrix(self.n, k, self.degree))[np.ix_(target.positions, source.positions)]
        return _glue(target.nodes, source.nodes, local)

    def _derivatives(self, numbers: Callable[[Any], np.ndarray]) -> list[PETSc.Mat]:
        return [
            self.spaces[k + 1].selection @ (self._glued_derivative(k, numbers) @ self.spaces[k].basis)
            for k in range(self.n)
        ]

    @cached_property
    def derivatives(self) -> list[PETSc.Mat]:
        """The matrices of d, from the coefficients of k-forms to those of (k+1)-forms. At degree 1 they are whole."""
        return self._derivatives(as_floats)

    def d(self, k: int, form: Any) -> Function:
        """Take the exterior derivative. pyadjoint differentiates it.

        :arg k: from 0 to n - 1.
        :arg form: a k-form of the complex, or a UFL expression to interpolate.
        :returns: a (k + 1)-form.
        """
        check_integer("k", k, 0, self.n - 1)
        free_unused(self.mesh.comm)
        values, matrix = self.spaces[k].degrees_of_freedom(form)
        return self.spaces[k + 1].product("BlowupComplex.d", [self.derivatives[k], matrix], values)

    def interpolate(self, k: int, expression: Any) -> Function:
        """Interpolate by the degrees of freedom, which commutes with d. pyadjoint differentiates it.

        :arg k: from 0 to n.
        :arg expression: a UFL scalar or vector that stands for a k-form.
        :returns: a k-form of the complex.
        """
        return self.space(k).interpolate(expression)

    def whitney_inclusion(self, k: int) -> PETSc.Mat:
        """The inclusion of the ordinary forms P_r^-: Firedrake's CG, N1curl, N1div or DG.

        :arg k: from 0 to n.
        :returns: the matrix from their values to the coefficients of the same k-form in this complex.
        """
        space = self.space(k)
        inclusion = interpolate(TrialFunction(whitney_space(self.mesh, k, degree=self.degree)), space.host)
        return space.restriction @ assemble(inclusion, mat_type="aij").petscmat

    def betti_numbers(self) -> list[int]:
        """The dimensions of the cohomology of this complex, from the exact ranks of d.

        Above degree 1 the entries of d are fractions, and the ranks are taken modulo a large prime.
        """
        return list(self._betti)

    @cached_property
    def _betti(self) -> list[int]:
        if self.degree == 1:
            return self._exact_cohomology(self.derivatives)
        return self._exact_cohomology(self._derivatives(partial(as_residues, prime=PRIME)), PRIME)

    @cached_property
    def _simplices(self) -> list[Sharing]:
        return [Sharing.of_nodes(whitney_space(self.mesh, k)) for k in range(self.n + 1)]

    def simplicial_dimensions(self) -> list[int]:
        """The numbers of the mesh's vertices, edges, and so on up to its cells."""
        return [self.mesh.comm.allreduce(faces.owned) for faces in self._simplices]

    def simplicial_betti_numbers(self) -> list[int]:
        """The Betti numbers of the triangulation itself, which the paper conjectures to be the same."""
        topology = ufc_simplex(self.n).get_topology()
        coboundaries = []
        for k in range(self.n):
            local = [
                [
                    sum((-1) ** i for i in range(k + 2) if face[:i] + face[i + 1 :] == side)
                    for side in topology[k].values()
                ]
                for face in topology[k + 1].values()
            ]
            coboundaries.append(_glue(self._simplices[k + 1], self._simplices[k], np.array(local)))
        return self._exact_cohomology(coboundaries)

    def _exact_cohomology(self, matrices: Sequence[PETSc.Mat], prime: int | None = None) -> list[int]:
        """The Betti numbers of a complex of PETSc matrices with whole entries, which are gathered on rank 0."""
        comm = self.mesh.comm
        gathered = []
        for matrix in matrices:
            offsets, columns, values = matrix.getValuesCSR()
            shape = len(offsets) - 1, matrix.getSize()[1]
            gathered.append(comm.gather(sparse.csr_array((np.rint(values).astype(np.int64), columns, offsets), shape)))
        return on_root(comm, lambda: betti_numbers([sparse.vstack(rows, format="csr") for rows in gathered], prime))

    @cached_until_moved
    def _hodge(self) -> Hodge:
        return Hodge(self.spaces, self.derivatives, self._betti)

    def mass(self, k: int) -> PETSc.Mat:
        """The mass matrix of the k-forms.

        :arg k: from 0 to n.
        :returns: their positive definite Gram matrix under their space's ``dx``.
        """
        return self._hodge.mass(self.space(k).k)

    def harmonic_forms(self, k: int) -> list[Function]:
        """Find the closed k-forms that are orthogonal to the exact ones.

        :arg k: from 0 to n.
        :returns: an orthonormal basis, with as many forms as the Betti number.
        :raises SpectrumError: if rounding errors hide them.
        """
        space = self.space(k)
        return [space.function(form) for form in self._hodge.harmonic_basis(k)]

    def hodge_decomposition(self, k: int, form: Any) -> HodgeDecomposition:
        """Split a k-form into three orthogonal parts.

        :arg k: from 0 to n.
        :arg form: a k-form of the complex, or a UFL expression to interpolate.
        :returns: the named tuple (``exact``, ``harmonic``, ``coexact``) of k-forms.
        :raises SpectrumError: if a projection does not converge.
        """
        refuse_on_tape("BlowupComplex.hodge_decomposition", form)
        space = self.space(k)
        return HodgeDecomposition(*map(space.function, self._hodge.split(k, space.coefficients(form))))

    def maxwell_eigenpairs(self, k: int, count: int, boundary: Any = None) -> tuple[np.ndarray, list[Function]]:
        """Compute the lowest eigenpairs of ``d* d``, without the exact forms. For 1-forms that is curl curl.

        :arg k: from 0 to n.
        :arg count: how many pairs, with repeats. An eigenvalue 0 belongs to a harmonic form.
        :arg boundary: the facets where traces vanish, as in ``DirichletBC``. Elsewhere the conditions are natural.
        :returns: the eigenvalues in ascending order, and orthonormal k-forms.
        :raises ValueError: if the mesh has fewer than ``count``.
        """
        return self._eigenpairs(FormSpectra.maxwell, k, count, boundary)

    def hodge_eigenpairs(self, k: int, count: int, boundary: Any = None) -> tuple[np.ndarray, list[Function]]:
        """Compute the lowest eigenpairs of the Hodge Laplacian ``d* d + d d*``, in its mixed form.

        :arg k: from 0 to n.
        :arg count: how many pairs, with repeats.
        :arg boundary: the facets where traces vanish, as in ``DirichletBC``. Elsewhere the conditions are natural.
        :returns: the eigenvalues in ascending order, and orthonormal k-forms.
        :raises ValueError: if the mesh has fewer than ``count``.
        """
        return self._eigenpairs(FormSpectra.laplacian, k, count, boundary)

    def _eigenpairs(self, find: Callable, k: int, count: int, boundary: Any) -> tuple[np.ndarray, list[Function]]:
        space = self.space(k)
        check_integer("count", count, 1)
        free_unused(self.mesh.comm)
        pairs = find(FormSpectra(self._hodge, boundary), k, count)
        if len(pairs) < count:
            raise ValueError(f"this problem has {len(pairs)} eigenvalues on this mesh, not the {count} asked for")
        return np.array([value for value, _ in pairs]), [space.function(form) for _, form in pairs]
