"""The parts of the iterative solver, against SciPy and against PETSc's assembled matrices."""

import firedrake as fd
import numpy as np
import pytest
from helpers import arrays, potato, square
from mpi4py import MPI
from scipy import sparse

import firedrake_blowup as fb
from firedrake_blowup.bochner import patches
from firedrake_blowup.bochner.preconditioner import split_pencil
from firedrake_blowup.mesh.partition import sweep
from firedrake_blowup.solvers.blocks import as_rows, multiply
from firedrake_blowup.solvers.linear import whole
from firedrake_blowup.solvers.multilevel import multigrid
from firedrake_blowup.solvers.multilevel.gauss_seidel import GaussSeidel
from firedrake_blowup.solvers.pair_matrix import ComplexMatrix, Entries
from firedrake_blowup.solvers.sparse_product import SparseProduct
from firedrake_blowup.surface.connectivity import Connectivity


def noise(rows, width, seed=0):
    return np.random.default_rng(seed).standard_normal((rows, 2 * width)).view(complex)


def dense(operator, size, rows=None):
    """The real matrix of an operator on blocks of ``size`` pairs."""
    identity = np.eye(2 * size).view(complex).T.copy()
    out = np.empty((rows or size, 2 * size), dtype=complex)
    operator(identity, out)
    return as_rows(out).T


def cone(sides):
    angles = 2 * np.pi * np.arange(sides) / sides
    vertices = np.vstack([(0, 0, 1), np.column_stack([np.cos(angles), np.sin(angles), 0 * angles])])
    return fb.surface_mesh(vertices, [(0, 1 + i, 1 + (i + 1) % sides) for i in range(sides)])


@pytest.mark.parametrize("shape", [(7000, 6500), (30, 50), (0, 5), (5, 0)])
def test_sparse_product(shape):
    matrix = sparse.random_array(shape, density=min(1, 5 / max(shape)), dtype=complex, format="csr", rng=0)
    for width in range(1, 27):
        x, base, weights = noise(shape[1], width), noise(shape[0], width, 1), np.arange(width)
        out = np.full_like(base, np.nan)
        SparseProduct(matrix)(x, out)
        assert np.allclose(out, matrix @ x, rtol=1e-13, atol=1e-13)
        expected = weights * base - 3 * out
        SparseProduct(matrix)(x, base, base, -3, weights)
        assert np.allclose(base, expected, rtol=1e-13, atol=1e-13)


@pytest.mark.parametrize("x", [noise(4, 2), noise(5, 3), noise(5, 4)[:, :2], noise(5, 2).real.copy()])
def test_sparse_product_refuses_what_it_would_misread(x):
    with pytest.raises(ValueError, match="contiguous complex array"):
        SparseProduct(sparse.eye_array(5, format="csr"))(x, noise(5, 2))


SMALL = {
    "potato": (lambda: fb.surface_mesh(*potato()), {"symmetry": 2}),
    "unoriented": (lambda: fd.UnitOctahedralSphereMesh(1), {"degree": 2}),
    "moebius": (lambda: fb.builtin_mesh("moebius", 1), {}),
    "dirichlet": (lambda: fb.surface_mesh(*square(5)), {"boundary": "dirichlet"}),
    "constant": (lambda: fb.surface_mesh(*potato()), {"gluing": "constant"}),
    "cone": (lambda: cone(60), {}),
}


@pytest.mark.parametrize("name", SMALL)
def test_the_splitting_of_the_assembled_pencil(name):
    make, options = SMALL[name]
    operator = fb.BochnerLaplacian(make(), **{"degree": 1} | options)
    *shells, split = split_pencil(operator.cells, operator.free, operator.scale, {})
    size, vertices = split.basis.owned
    P, order = dense(split.basis, vertices, size), np.argsort(split.places.repeat(2), kind="stable")
    assert np.array_equal(dense(split.restriction, size, vertices), P.T)
    for assembled, shell, coarse in zip((operator.pencil.A, operator.pencil.M), shells, (split.A, split.M)):
        exact = whole(assembled)[:, :]
        close = {"rtol": 0, "atol": 1e-12 * abs(exact).max()}
        assert np.allclose(dense(ComplexMatrix.of(whole(assembled)), size), exact, **close)
        exact = exact[order][:, order]
        assert np.allclose(dense(shell.getPythonContext(), size), exact, **close)
        assert np.allclose(dense(coarse, vertices), P.T @ exact @ P, **close)

    def smoothed_error(errors, out):
        out[:] = errors
        split.smooth(np.zeros_like(out), out)

    A, E = dense(shells[0].getPythonContext(), size), dense(smoothed_error, size)
    assert np.linalg.eigvalsh(A - E.T @ A @ E).min() > -1e-12 * abs(A).max()  # no error gains energy


@pytest.mark.parametrize("sizes", [[3, 1, 7, 3, 2, 14], [2, 5], []])
def test_a_sweep_is_a_solve_with_the_lower_blocks(sizes):
    size, rng, sizes = 30, np.random.default_rng(0), np.array(sizes, dtype=int)
    signs, (i, j) = rng.choice([-1, 1], size), np.nonzero((rng.random((size, size)) < 0.3) | np.eye(size, dtype=bool))
    blocks = np.searchsorted(np.cumsum(sizes), np.arange(size), side="right")
    mirrored = np.where(blocks[i] == blocks[j], signs[i] != signs[j], rng.random(len(i)) < 0.3)
    A = ComplexMatrix(MPI.COMM_SELF, (size, size), Entries(i, j, noise(len(i), 1)[:, 0] + 9 * (i == j), mirrored))
    sweep, exact, swept = GaussSeidel(A, sizes, signs), dense(A, size), 2 * sizes.sum()
    lower = (exact * (blocks.repeat(2)[:, None] >= blocks.repeat(2)))[:swept, :swept]
    for width in range(1, 27):
        loads, x = noise(size, width), noise(size, width, 1)
        expected = as_rows(x).T
        expected[:swept] += np.linalg.solve(lower, (as_rows(loads).T - exact @ expected)[:swept])
        sweep(loads, x)
        assert np.allclose(as_rows(x).T, expected, rtol=1e-12, atol=1e-12)
    with pytest.raises(ValueError, match="contiguous complex array"):
        sweep(noise(size, 2), noise(size, 3))


@pytest.mark.parametrize("name", SMALL)
def test_few_steps_find_what_the_direct_solver_does(name, monkeypatch):
    monkeypatch.setattr("firedrake_blowup.bochner.operator.with_fixed_phases", lambda comm, pairs, *_: pairs)
    make, options = SMALL[name]
    direct, iterative = (
        fb.BochnerLaplacian(make(), solver_parameters=parameters, **{"degree": 1} | options).eigenpairs(4)
        for parameters in (None, {"eps_type": "lobpcg", "eps_max_it": 15})
    )
    assert (direct.solver, iterative.solver) == ("direct", "iterative")
    assert np.allclose(iterative.eigenvalues, direct.eigenvalues, rtol=1e-9)
    operator = iterative.operator
    vectors = np.array([iterative.coefficients(i)[operator.free] for i in range(4)])
    AX, MX = (whole(matrix)[:, :] @ vectors.T for matrix in (operator.pencil.A, operator.pencil.M))
    sizes = (iterative.eigenvalues + operator.scale) * np.linalg.norm(MX, axis=0)
    assert np.allclose(np.linalg.norm(AX - MX * iterative.eigenvalues, axis=0) / sizes, iterative.residuals, atol=1e-10)


def test_a_rim_with_a_parallel_field(monkeypatch):
    """As when the borders between ranks cover a small flat part. The stiffness alone is singular there."""
    monkeypatch.setattr(patches, "MAX_VALENCE", 0)
    mesh = fb.surface_mesh(*square(6))
    direct, iterative = (
        fb.bochner_eigenpairs(mesh, 6, 1, solver_parameters=parameters)
        for parameters in (None, {"eps_type": "lobpcg", "eps_max_it": 15})
    )
    assert (direct.solver, iterative.solver) == ("direct", "iterative")
    assert np.allclose(iterative.eigenvalues, direct.eigenvalues, rtol=1e-9, atol=1e-9)


@pytest.mark.parametrize(
    "make, factors",
    [
        (lambda: fb.surface_mesh(*potato(4)), False),
        (lambda: fb.builtin_mesh("klein", 3), False),
        (lambda: fb.surface_mesh(square(30)[0] * (1, 30), square(30)[1]), True),
    ],
)
def test_multigrid_is_accurate_or_gives_way_to_a_factor(monkeypatch, make, factors):
    monkeypatch.setitem(multigrid.FACTORED, "serial", 300)
    operator = fb.BochnerLaplacian(make(), 1)
    split = split_pencil(operator.cells, operator.free, operator.scale, {})[2]
    size = split.A.owned[0]
    shifted = dense(split.A, size) + operator.scale * dense(split.M, size)
    loads = multiply(split.M.shell(), x := noise(size, 3), np.empty_like(x))  # smooth solutions are hardest
    x = np.linalg.solve(shifted, loads.T.copy().view(float).T).T.copy().view(complex).T
    split.solve(loads, found := np.empty_like(loads))
    error = np.linalg.norm(found - x) / np.linalg.norm(x)
    assert error < multigrid.ACCURACY and (error < 1e-8) == factors


@pytest.mark.parametrize("parts", [2, 3, 8, 13])
def test_the_ranks_share_few_edges(parts):
    """Round parts of the unit sphere would have borders of about 2 pi sqrt(parts - 1) in all."""
    vertices, faces = arrays("sphere", 5)
    cells, order = sweep(faces, len(vertices), parts)
    assert np.array_equal(np.sort(cells), np.arange(len(faces))) and len(set(order)) == len(vertices)
    a, b = (np.argsort(cells) * parts // len(faces))[Connectivity(faces).twins // 3]
    edge = np.linalg.norm(vertices[faces[:, 0]] - vertices[faces[:, 1]], axis=1).mean()
    assert np.count_nonzero(a != b) * edge < 2 * 2 * np.pi * np.sqrt(parts - 1)
