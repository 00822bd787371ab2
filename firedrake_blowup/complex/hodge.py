"""The Hodge decomposition w = d a + h + c of a discrete k-form, orthogonal in the mass matrices M.

The potential a minimises the norm of w - d a, so it solves the singular system d' M d a = d' M w. That is done by
iterative refinement with a factorisation of d' M d + shift M, where the shift is tiny (iterated Tikhonov
regularisation). The harmonic part h is the projection on an orthonormal basis of the closed forms that are
orthogonal to the exact ones. The coexact part c is the rest.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from firedrake import Function, det, inner, inv, sqrt
from firedrake.petsc import PETSc

from ..errors import SpectrumError
from ..mesh.own_metric import has_own_metric, metric_of
from ..solvers.linear import linear_solver
from ..spaces.form_space import FormSpace

SHIFT = 1e-10
"""Relative to the diagonals. It makes d' M d definite, and is far enough below its spectrum for fast convergence."""
CONVERGED = 1e-11
"""The refinement stops at a step of this relative size, which is near what rounding allows."""
MAX_STEPS = 50
METRIC_MARGIN = 6
"""The degree of quadrature beyond that of two forms, for a metric that is no polynomial."""
NULL = 1e-16
"""The largest squared norm that counts as 0 among the projections of unit forms."""
GAP = 1e4
"""How far above the null ones the other squared norms must be."""


class HodgeDecomposition(NamedTuple):
    """The three orthogonal parts of a form, which sum to it."""

    exact: Function
    harmonic: Function
    coexact: Function


class Hodge:
    """The mass matrices and the projections of a complex, each made on first use. Forms are coefficient vectors.

    :arg derivatives: the matrices of d from each space to the next.
    :arg betti: the dimensions of the cohomology.
    """

    def __init__(self, spaces: Sequence[FormSpace], derivatives: Sequence[PETSc.Mat], betti: Sequence[int]) -> None:
        self.spaces = spaces
        self.derivatives = derivatives
        self.betti = betti
        self._harmonic: dict[int, list[PETSc.Vec]] = {}
        self._masses: dict[int, PETSc.Mat] = {}
        self._solvers: dict[int, PETSc.KSP] = {}

    def mass(self, k: int) -> PETSc.Mat:
        """The Gram matrix of the k-forms."""
        if k not in self._masses:
            space = self.spaces[k]
            u, v, dx = space.trial_function(), space.test_function(), space.dx
            if has_own_metric(space.mesh):  # of triangles, whose coordinates are only a chart
                g = metric_of(space.mesh)
                u = sqrt(det(g)) * (u if k == 0 else inv(g) * u if k == 1 else u / det(g))
                dx = dx(degree=2 * space.degree + METRIC_MARGIN)
            self._masses[k] = space.assemble(inner(u, v) * dx)
        return self._masses[k]

    def _norm(self, k: int, form: PETSc.Vec) -> float:
        return abs(form.dot(self.mass(k) @ form)) ** 0.5

    def _potential(self, k: int, target: PETSc.Vec) -> PETSc.Vec:
        """A k-form whose derivative is nearest to the (k + 1)-form ``target``."""
        d = self.derivatives[k]
        M = self.mass(k + 1)
        if k not in self._solvers:
            K = M.ptap(d)
            K.axpy(SHIFT * K.getDiagonal().sum() / self.mass(k).getDiagonal().sum(), self.mass(k))
            self._solvers[k] = linear_solver(K, "symmetric")
        potential, load, step = (d.createVecRight() for _ in range(3))
        potential.set(0)
        for _ in range(MAX_STEPS):
            d.multTranspose(M @ (target - d @ potential), load)
            self._solvers[k].solve(load, step)
            potential += step
            if self._norm(k + 1, d @ step) <= CONVERGED * self._norm(k + 1, target):
                return potential
        raise SpectrumError("the Hodge projection did not converge: the cells differ too much in size or shape")

    def split(self, k: int, form: PETSc.Vec) -> tuple[PETSc.Vec, PETSc.Vec, PETSc.Vec]:
        """The exact, harmonic and coexact parts of a k-form."""
        exact = self._exact_part(k, form)
        weighted = self.mass(k) @ form
        harmonic = sum((h.dot(weighted) * h for h in self.harmonic_basis(k)), 0 * form)
        return exact, harmonic, form - exact - harmonic

    def _exact_part(self, k: int, form: PETSc.Vec) -> PETSc.Vec:
        return self.derivatives[k - 1] @ self._potential(k - 1, form) if k else 0 * form

    def harmonic_basis(self, k: int) -> list[PETSc.Vec]:
        """An orthonormal basis of the harmonic k-forms, from the projections of random forms.

        There are two more of those than the Betti number, so their Gram matrix must have exactly two null vectors.
        """
        if k not in self._harmonic:
            random = np.random.default_rng(self.spaces[k].comm.rank)
            forms = []
            for _ in range(self.betti[k] + 2):
                form = self.mass(k).createVecRight()
                form.array[:] = random.standard_normal(form.getLocalSize())
                forms.append(self._harmonic_projection(k, form / self._norm(k, form)))
            weighted = (self.mass(k) @ form for form in forms)
            sizes, combinations = np.linalg.eigh([[a.dot(b) for a in forms] for b in weighted])
            if sizes[1] > NULL or np.any(sizes[2:] < GAP * abs(sizes[1])):
                raise SpectrumError(f"the harmonic {k}-forms could not be told from rounding errors")
            self._harmonic[k] = [
                sum((c * form for c, form in zip(column, forms)), 0 * forms[0])
                for column in (combinations[:, 2:] / np.sqrt(sizes[2:])).T.tolist()
            ]
        return self._harmonic[k]

    def _harmonic_projection(self, k: int, form: PETSc.Vec) -> PETSc.Vec:
        """A k-form less a potential of its derivative, which leaves it closed, and then less its exact part."""
        if k < len(self.derivatives):
            form = form - self._potential(k, self.derivatives[k] @ form)
        return form - self._exact_part(k, form)
