"""The iterative path: LOBPCG with a two-level preconditioner, for problems too large to factor.

The block holds the wanted vectors and a margin, and every vector starts with a random part. A missed
eigenvector below the converged ones would grow out of that part and keep their residuals large.

SLEPc's LOBPCG cannot use the quarter turn in a real build of PETSc, and keeps many more vectors. This
one treats each pair as one complex vector, and stores four blocks.
"""

from collections.abc import Generator, Iterable
from itertools import islice

import numpy as np

from . import memory, progress
from .errors import SpectrumError
from .pencil import Pencil
from .preconditioner import Preconditioner, TwoLevel, preconditioner
from .ritz import MARGIN, apply, as_complex, as_real, gap_after, indefinite, products, ritz_pairs


def _row_norms(pencil: Pencil, block: np.ndarray) -> np.ndarray:
    return np.sqrt(pencil.comm.allreduce(np.array([row @ row for row in block.view(float)])))


def _start(
    pencil: Pencil, solver: Preconditioner, guesses: Iterable[np.ndarray], block: np.ndarray, work: np.ndarray
) -> None:
    """Fill a block with smoothed random vectors, and add the guesses to the first ones."""
    random = np.random.default_rng(pencil.comm.rank)
    for row in block.view(float):
        random.standard_normal(out=row)
    solver(apply(pencil.M.mult, pencil.M, block, work), block)
    block /= _row_norms(pencil, block)[:, None]
    for row, guess in zip(block, guesses):
        row[:] = 0.02 * row + guess / _row_norms(pencil, guess[None])


def iterative_eigenpairs(pencil: Pencil, count: int) -> tuple[np.ndarray, np.ndarray]:
    """The lowest ``count`` eigenpairs or a few more. The coarse problem goes first, and sets the size of the block."""
    wanted = -(-count // (1 + pencil.paired))
    k = wanted + max(2, wanted // 4)
    guesses: Iterable[np.ndarray] = ()
    progress.stage("setting up the coarse problem")
    memory.release()
    solver = preconditioner(pencil)
    if isinstance(solver, TwoLevel) and solver.coarse.A.getSize()[0] > 20 * k:
        values, vectors = _converge(solver.coarse, solver.solve_coarse, wanted, k, guesses, 1e-2, 300)
        solver.coarse.A.destroy()  # from here on, the cycle needs only the factor
        solver.coarse.M.destroy()
        k = min(len(values), max(wanted + 2, _crowd(values, wanted, pencil.scale) + 1))
        basis, row = solver.basis, as_complex(pencil, np.empty((1, pencil.A.getLocalSize()[0])))
        guesses = (apply(basis.mult, basis, vector[None], row)[0] for vector in vectors)
    values, vectors = _converge(
        pencil,
        solver,
        wanted,
        k,
        guesses,
        float(pencil.parameters.get("eps_tol", 1e-8)),
        int(pencil.parameters.get("eps_max_it", 500)),
    )
    found = np.count_nonzero(values < gap_after(values, wanted, pencil.scale))
    return as_real(pencil, values[:found], vectors[:found])


def _crowd(values: np.ndarray, wanted: int, scale: float) -> int:
    """How many values lie below or close to the last wanted one. A block that ends among them converges slowly."""
    return int(np.count_nonzero(values < 1.1 * values[wanted - 1] + scale / 100))


def _converge(
    pencil: Pencil,
    solver: Preconditioner,
    wanted: int,
    k: int,
    guesses: Iterable[np.ndarray],
    tolerance: float,
    steps: int,
) -> tuple[np.ndarray, np.ndarray]:
    """Ritz pairs of a block that grows past the crowd. The wanted ones and their repeats meet the tolerance."""
    limit = min(2 * wanted + 16, pencil.A.getSize()[0] // (4 + 4 * pencil.paired))
    while True:
        iteration = _lobpcg(pencil, solver, k, guesses, tolerance)
        for step, (values, vectors, errors) in enumerate(islice(iteration, steps), 1):
            progress.stage(f"finding eigenpairs: step {step}, residual {errors[:wanted].max():.0e} of {tolerance:g}")
            if k < limit and errors[:wanted].max() < 0.1 and _crowd(values, wanted, pencil.scale) == k:
                k, guesses = k + max(2, k // 4), vectors.copy()
                break
            found = np.count_nonzero(values < gap_after(values, wanted, pencil.scale))
            if errors[:found].max() <= tolerance and errors[found : found + 1].max(initial=0) <= 0.03:
                iteration.close()
                return values, vectors.copy()
        else:
            raise SpectrumError(
                f"LOBPCG did not converge to {tolerance:g} in {steps} steps. Raise eps_max_it, or "
                "choose the direct solver (eps_type = krylovschur, or --solver direct)"
            )


def _lobpcg(
    pencil: Pencil, solver: Preconditioner, k: int, guesses: Iterable[np.ndarray], tolerance: float
) -> Generator[tuple[np.ndarray, np.ndarray, np.ndarray], None, None]:
    """After each step: k Ritz values, a view of their vectors, and their residuals."""
    A, M, comm = pencil.A, pencil.M, pencil.comm
    memory.release()
    # The Ritz vectors, then the last steps, then the new directions.
    basis, work = (as_complex(pencil, np.empty((rows, A.getLocalSize()[0]))) for rows in (3 * k, k))
    _start(pencil, solver, guesses, basis[:k], work)
    stiffness, mass = np.zeros((2, 3 * k, 3 * k), dtype=basis.dtype)

    def refresh(gram: np.ndarray, rows: slice, images: np.ndarray, size: int) -> None:
        gram[:size, rows] = products(comm, basis[:size], images)
        gram[rows, :size] = gram[:size, rows].conj().T

    old, size = 0, k
    while True:
        for gram, matrix in ((stiffness, A), (mass, M)):
            refresh(gram, slice(old, size), apply(matrix.mult, matrix, basis[old:size], work[: size - old]), size)
        unit = mass.diagonal()[:size].real ** -0.5
        H, G = (gram[:size, :size] * np.outer(unit, unit) for gram in (stiffness, mass))
        if not np.isfinite(H).all():
            raise indefinite()
        values, ritz = ritz_pairs(comm, H, G, 1e-11)
        if len(values) < k:
            return
        if values[0] < -MARGIN * pencil.scale:
            raise indefinite()
        # The step that each vector has just made, orthonormal to the new Ritz vectors.
        moved = np.linalg.qr(ritz[:, k:].conj().T @ G[:, k:] @ ritz[k:, :k])[0]
        update = comm.bcast(np.column_stack([ritz[:, :k], ritz[:, k:] @ moved]))
        values, old = values[:k], update.shape[1]
        stiffness[:old, :old], mass[:old, :old] = (update.conj().T @ gram @ update for gram in (H, G))
        for i in range(0, basis.shape[1], 4096):
            basis[:old, i : i + 4096] = (update.T * unit) @ basis[:size, i : i + 4096]

        residuals, weighted = apply(A.mult, A, basis[:k], work), apply(M.mult, M, basis[:k], basis[old : old + k])
        refresh(stiffness, slice(k), residuals, old)
        refresh(mass, slice(k), weighted, old)
        for residual, value, row in zip(residuals, values, weighted):
            residual -= value * row
        errors = _row_norms(pencil, residuals) / ((abs(values) + pencil.scale) * _row_norms(pencil, weighted))
        yield values, basis[:k], errors

        active = np.flatnonzero(errors > tolerance)
        for place, index in enumerate(active):
            residuals[place] = residuals[index]
        size = old + len(active)
        if len(active):
            solver(residuals[: len(active)], basis[old:size])
