"""The lowest eigenpairs of Maxwell's operator d* d and of the Hodge Laplacian, on the k-forms of a complex.

With the mass matrices M, Maxwell's pencil is (d' M d, M), and all exact forms are in its kernel. A penalty lifts
them: weight times M d D^-1 d' M, where d comes from the (k - 1)-forms and D is the diagonal of their mass matrix.
It vanishes on the forms that are orthogonal to the exact ones, so it does not change their eigenvalues. The weight
is raised until no exact form is among the lowest.

The Hodge Laplacian's pairs are Maxwell's, and (lambda, d u / sqrt(lambda)) for Maxwell's positive pairs (lambda, u)
among the (k - 1)-forms.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from firedrake import DirichletBC
from firedrake.petsc import PETSc

from ..parallel import count as count_on_ranks
from ..solvers.eigen import lowest_eigenpairs
from ..solvers.pencil import Pencil
from ..spaces.form_pencils import spectral_scale
from .hodge import Hodge

Pairs = list[tuple[float, PETSc.Vec]]

PENALTY_STEP = 10  # a large penalty costs digits, so it grows only while an exact form is among the lowest
PENALTY_STEPS = 8
EXACT_SHARE = 1e-6  # the penalty has none of a coexact form's eigenvalue, and all of an exact form's


class FormSpectra:
    """The eigenproblems of a complex under one boundary condition.

    :arg boundary: the facets where traces vanish, as ``DirichletBC`` names them, or None.
    """

    def __init__(self, hodge: Hodge, boundary: Any) -> None:
        self.hodge = hodge
        self.spaces = hodge.spaces
        self.derivatives = hodge.derivatives
        self.free = [
            space.free([] if boundary is None or space is self.spaces[-1] else DirichletBC(space.host, 0, boundary))
            for space in self.spaces
        ]

    def _penalty(self, k: int) -> PETSc.Mat:
        """M d D^-1 d' M on the k-forms."""
        if k == 0:
            return 0 * self.hodge.mass(0)
        weights = self.hodge.mass(k - 1).getDiagonal()
        weights.array[:] = self.free[k - 1] / np.sqrt(weights.array_r)
        root = self.hodge.mass(k) @ self.derivatives[k - 1]
        root.diagonalScale(R=weights)
        return root @ root.copy().transpose()

    def maxwell(self, k: int, count: int) -> Pairs:
        """Up to ``count`` pairs among the forms that are orthogonal to the exact ones, as far as there are any."""
        size = count_on_ranks(self.spaces[k].comm, self.free[k])
        count = min(count, size)
        if not count:
            return []
        top = k == len(self.derivatives)
        mass = self.hodge.mass(k)
        stiffness = 0 * mass if top else self.hodge.mass(k + 1).ptap(self.derivatives[k])
        penalty = self._penalty(k)
        K, P, M = (Pencil.submatrix(matrix, self.free[k]) for matrix in (stiffness, penalty, mass))
        scale = spectral_scale(P if top else K, M, len(self.derivatives))
        weight = float(count)
        for _ in range(PENALTY_STEPS):
            A = K.copy()
            A.axpy(weight, P, PETSc.Mat.Structure.DIFFERENT_NONZERO_PATTERN)
            pencil = Pencil(A, M, scale)
            found = self.spaces[k].with_fixed_phases(lowest_eigenpairs(pencil, count), pencil, self.free[k])
            pairs = [(value, self._vector(k, entries)) for value, entries in zip(found.values, found.vectors)]
            kept = [(value, u) for value, u in pairs if not value or weight * u.dot(penalty @ u) < EXACT_SHARE * value]
            # In the top degree every form is exact or harmonic.
            if len(kept) == count or top or count == size:
                break
            weight *= PENALTY_STEP
        return kept

    def _vector(self, k: int, entries: np.ndarray) -> PETSc.Vec:
        vector = self.hodge.mass(k).createVecRight()
        vector.set(0)
        vector.array[self.free[k]] = entries
        return vector

    def laplacian(self, k: int, count: int) -> Pairs:
        """Up to ``count`` pairs of the Hodge Laplacian on the k-forms, as far as there are any."""
        below: Pairs = []
        wanted = count + self.hodge.betti[k - 1]
        while k and len(below) < count:
            pairs = self.maxwell(k - 1, wanted)
            below = [(value, self.derivatives[k - 1] @ u / value**0.5) for value, u in pairs if value]
            if len(pairs) < wanted:
                break
            wanted *= 2
        return sorted(self.maxwell(k, count) + below, key=lambda pair: pair[0])[:count]
