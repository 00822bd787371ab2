"""Many modes, in slices, and many parts, one by one. Both against LAPACK or the single parts."""

import numpy as np
import pytest
from helpers import arrays, potato, square
from scipy.linalg import eigh

import firedrake_blowup as fb
from firedrake_blowup.bochner import separate_parts
from firedrake_blowup.solvers import choice, eigen, slicing


def together(*shapes):
    starts = np.cumsum([0] + [len(vertices) for vertices, _ in shapes])
    vertices = [np.pad(x, ((0, 0), (0, 3 - x.shape[1]))) + (0, 0, 5 * i) for i, (x, _) in enumerate(shapes)]
    return fb.surface_mesh(np.vstack(vertices), np.vstack([faces + i for (_, faces), i in zip(shapes, starts)]))


def scaled(shape, sizes):
    return [(size * shape[0], shape[1]) for size in sizes]


def assert_as_lapack(operator, counts):
    A, M = operator.to_scipy()
    exact = eigh(A.toarray(), M.toarray(), eigvals_only=True)
    for count in counts:
        spectrum = operator.eigenpairs(count)
        assert (spectrum.solver, spectrum.counted) == ("direct", True)
        assert np.allclose(spectrum.eigenvalues, exact[:count], rtol=1e-9, atol=1e-9)
        last, repeats = spectrum.multiplicities()[-1]
        assert repeats == np.sum(abs(exact - last) < 1e-8 * (1 + last))
        X = np.array([spectrum.coefficients(i)[operator.free] for i in range(count)]).T
        assert np.allclose(X.T @ M @ X, np.eye(count), atol=1e-7)
        assert np.allclose(A @ X, M @ X * spectrum.eigenvalues, atol=1e-6 * abs(A @ X).max() + 1e-9)


MESHES = {
    "sphere": (lambda: fb.builtin_mesh("sphere", 1), {"degree": 2}),
    "moebius": (lambda: fb.builtin_mesh("moebius", 0), {"degree": 3}),
    "square": (lambda: fb.surface_mesh(*square(8)), {"boundary": "dirichlet"}),
    "equal parts": (lambda: together(*[square(2)] * 15), {}),
}


@pytest.mark.parametrize("name", MESHES)
def test_slices_lose_and_repeat_nothing(name, monkeypatch):
    monkeypatch.setattr(choice, "MANY", 20)
    monkeypatch.setattr(slicing, "SLICE", 12)
    monkeypatch.setattr(eigen, "direct_eigenpairs", None)
    make, options = MESHES[name]
    assert_as_lapack(fb.BochnerLaplacian(make(), **{"degree": 1} | options), [75])


def test_many_modes_take_slices_on_a_large_mesh_too():
    assert choice.choose_solver(10**6, 1000, {}, cells=10**5) == "direct"
    assert choice.is_sliced(1000, {"eps_tol": 1e-6}) and not choice.is_sliced(1000, {"eps_ncv": 2000})


PARTS = {
    "nearly equal": (lambda: scaled(potato(0), 1 + 1e-3 * np.arange(10)), {}),
    "equal": (lambda: [arrays("sphere", 0)] * 10, {}),
    "a thin one has all": (
        lambda: [*scaled(square(5), [1, 1.1, 1.2, 1.3]), (square(6)[0] * (8, 0.1), square(6)[1])],
        {},
    ),
    "fixed": (lambda: scaled(square(5), [1, 1.5, 1.2, 0.3, 1.5]), {"boundary": "dirichlet"}),
    "one-sided": (lambda: [arrays("moebius", 0), *scaled(potato(0), np.linspace(1, 2, 8))], {}),
}


@pytest.mark.parametrize("name", PARTS)
def test_separate_parts_give_the_spectrum_of_the_whole(name, monkeypatch):
    monkeypatch.setattr(separate_parts, "LEAST_UNKNOWNS", 1)
    monkeypatch.setattr(separate_parts, "FIRST_COUNT", 2)
    make, options = PARTS[name]
    operator = fb.BochnerLaplacian(together(*make()), **{"degree": 1} | options)
    assert separate_parts.separate_groups(operator.space, operator.free, 20)
    assert_as_lapack(operator, [1, 7, 20])


def test_parts_with_no_wanted_value_are_not_solved(monkeypatch):
    solved = []

    def counting(pencil, *arguments, **options):
        solved.append(pencil.size)
        return eigen.lowest_eigenpairs(pencil, *arguments, **options)

    monkeypatch.setattr(separate_parts, "LEAST_UNKNOWNS", 1)
    monkeypatch.setattr(separate_parts, "lowest_eigenpairs", counting)
    spectrum = fb.BochnerLaplacian(together(*scaled(arrays("sphere", 1), 1 + 0.01 * np.arange(8))), 1).eigenpairs(12)
    single = fb.BochnerLaplacian(fb.builtin_mesh("sphere", 1), 1).eigenpairs(1).eigenvalues
    assert np.allclose(spectrum.eigenvalues, single / np.repeat([1.07, 1.06], 6) ** 2) and solved == [480, 480]
