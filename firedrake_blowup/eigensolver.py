"""The lowest eigenpairs of a pencil with every repeat, or an error.

A Krylov method finds one copy of a repeated eigenvalue, and the others only by luck. So SLEPc searches
in rounds, each orthogonal to what is known, until the list is shown to be complete: by an inertia count
on the direct path, and on the iterative path by a round from a random block that finds nothing lower.
"""
from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy.linalg
from firedrake.petsc import PETSc

from . import progress
from .errors import SpectrumError, check_integer
from .pencil import Pencil
from .searches import DirectSearch, choose_search

REPEAT = 1e-7
"""Eigenvalues that agree to this relative tolerance count as one."""
MARGIN = 1e-5
"""How far, relatively, the list is shown to be complete beyond its end."""
MAX_RESIDUAL = 1e-5


class Eigenpairs(NamedTuple):
    values: np.ndarray
    vectors: np.ndarray
    """The owned entries, one M-orthonormal vector per row."""
    residuals: np.ndarray
    beyond: np.ndarray
    """The eigenvalues within the margin after the last."""


def lowest_eigenpairs(pencil: Pencil, count: int) -> Eigenpairs:
    check_integer("count", count, 1)
    owned, size = pencil.A.getSizes()[0]
    if count > size:
        raise ValueError(f"the count {count} is above the number of unknowns, {size}")
    search = choose_search(pencil, count)
    values, vectors = np.empty(0), np.empty((0, owned))
    wanted, cut, below = count, np.inf, 0
    while True:
        known = len(values)
        values, vectors = _rayleigh_ritz(pencil, vectors, search.find(wanted, vectors))
        if len(values) and values[0] < -MARGIN * pencil.scale:
            raise _indefinite()
        if len(values) == known:
            if isinstance(search, DirectSearch) and pencil.count_below(-pencil.scale):
                raise _indefinite()
            raise SpectrumError(f"SLEPc did not converge: it found {known} eigenpairs, which are not known to be the "
                                f"lowest {count}. Allow it more iterations or a larger subspace in solver_parameters")
        if len(values) < count:
            wanted = count - len(values)
            continue
        end = _gap_after(values, count, pencil.scale)
        if len(values) == size:
            break
        if not isinstance(search, DirectSearch):
            wanted = 0
            if search.lowest_from_random > end:
                break
            continue
        if end < 0.999 * cut:
            progress.stage("counting the eigenvalues, to show that none is missing")
            cut, below = end, pencil.count_below(end)
        wanted = below - np.count_nonzero(values < cut)
        if wanted == 0:
            break
        if wanted < 0:
            raise SpectrumError("more eigenvalues were found than the inertia allows: they are not accurate enough")
        wanted = min(wanted, max(count, 20))

    residuals = _residuals(pencil, values[:count], vectors[:count])
    if not residuals.max() <= MAX_RESIDUAL:
        raise SpectrumError(f"an eigenpair has the residual {residuals.max():.1e}, above {MAX_RESIDUAL:g}: the solver's "
                            "tolerance is too loose, or needle triangles make the problem too ill-conditioned")
    return Eigenpairs(np.maximum(values[:count], 0), vectors[:count], residuals, values[count:][values[count:] < end])


def _indefinite() -> SpectrumError:
    return SpectrumError("the stiffness matrix has negative eigenvalues: raise the vertex weight")


def _gap_after(values: np.ndarray, count: int, scale: float) -> float:
    """The first number beyond value ``count`` that keeps a margin from all the values."""
    margins = MARGIN * (abs(values) + scale)
    clear = np.append(np.diff(values) > 2 * margins[:-1], True)
    last = count - 1 + int(clear[count - 1:].argmax())
    return float(values[last] + margins[last])


def _apply(matrix: PETSc.Mat, vectors: np.ndarray) -> np.ndarray:
    x, y = matrix.createVecs()
    result = np.empty_like(vectors)
    for vector, row in zip(vectors, result):
        x.array[:] = vector
        matrix.mult(x, y)
        row[:] = y.array_r
    return result


def _rayleigh_ritz(pencil: Pencil, known: np.ndarray, new: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The eigenpairs in the span of eigenvectors, and of their quarter turns if those are eigenvectors too."""
    comm = pencil.A.comm.tompi4py()
    turned = np.stack([-new[:, 1::2], new[:, ::2]], axis=-1).reshape(new.shape) if pencil.paired else new[:0]
    vectors = np.concatenate([known, new, turned])
    if not len(vectors):
        return np.empty(0), vectors
    mass, stiffness = (comm.allreduce(vectors @ _apply(matrix, vectors).T) for matrix in (pencil.M, pencil.A))
    coefficients = None
    if comm.rank == 0:
        sizes, axes = np.linalg.eigh(mass)
        basis = axes[:, sizes > 0.01] / np.sqrt(sizes[sizes > 0.01])  # what is nearly dependent is mostly error
        values, combinations = scipy.linalg.eigh(basis.T @ stiffness @ basis, driver="evd")
        coefficients = values, (basis @ combinations).T
    values, combinations = comm.bcast(coefficients)
    return values, combinations @ vectors


def _residuals(pencil: Pencil, values: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    x, residuals = pencil.A.createVecRight(), []
    for value, vector in zip(values.tolist(), vectors):
        x.array[:] = vector
        weighted = pencil.M @ x
        residuals.append((pencil.A @ x - value * weighted).norm() / ((abs(value) + pencil.scale) * weighted.norm()))
    return np.array(residuals)
