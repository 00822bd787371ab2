"""The pencil that stays as cell matrices, against the assembled one."""

import firedrake as fd
import numpy as np
import pytest
from helpers import lengths_of, potato, square
from scipy.linalg import eigh

import firedrake_blowup as fb
from firedrake_blowup.bochner import eigenproblem
from firedrake_blowup.solvers import choice
from firedrake_blowup.solvers.blocks import as_rows, multiply
from firedrake_blowup.solvers.linear import linear_solver, whole
from firedrake_blowup.spaces.condensation import Condensation
from firedrake_blowup.spaces.edge_means import most_negative_eigenvalues

CASES = {
    "potato": (lambda: fb.surface_mesh(*potato(0)), {"degree": 3, "symmetry": 2}),
    "unoriented": (lambda: fd.UnitOctahedralSphereMesh(1), {"degree": 2}),
    "moebius": (lambda: fb.builtin_mesh("moebius", 0), {"degree": 3}),
    "dirichlet": (lambda: fb.surface_mesh(*square(3)), {"degree": 2, "boundary": "dirichlet"}),
    "no free edge": (fd.UnitTriangleMesh, {"degree": 3, "boundary": "dirichlet"}),
    "constant": (lambda: fb.surface_mesh(*potato()), {"gluing": "constant"}),
}


@pytest.mark.quick
@pytest.mark.parametrize("name", CASES)
def test_products_solves_and_counts(name):
    make, options = CASES[name]
    operator = fb.BochnerLaplacian(make(), **{"degree": 1} | options)
    space, cells = operator.space, operator.cells
    condensation = Condensation(space.gluing, space.edge_nodes.size, operator.free[::2], cells.stiffness, cells.mass)
    A, M = (whole(matrix)[:, :] for matrix in (operator.pencil.A, operator.pencil.M))
    x = np.random.default_rng(0).standard_normal((len(A) // 2, 6)).view(complex)
    out = np.empty_like(x)
    for shell, matrix in zip(condensation.shells(), (A, M)):
        assert np.allclose(as_rows(multiply(shell, x, out)), as_rows(x) @ matrix, rtol=0, atol=1e-12 * matrix.max())
    condensation.inverse(0.3, lambda S: linear_solver(S, "definite"))(x, out)
    assert np.allclose(as_rows(out) @ (A + 0.3 * M), as_rows(x), rtol=0, atol=1e-10)

    # The higher cuts lie above eigenvalues of single cells, whose blocks are then indefinite.
    values = np.concatenate([[-1], eigh(A, M, eigvals_only=True), [1e9]])
    gaps = np.flatnonzero(np.diff(values) > 1e-4 * abs(values[1:]))
    for below in gaps[np.linspace(0, len(gaps) - 1, 7).astype(int)]:
        assert condensation.count_below(values[below : below + 2].mean()) == below


@pytest.mark.parametrize("name", CASES)
def test_edge_means_bound_the_count_from_above(name):
    make, options = CASES[name]
    operator = fb.BochnerLaplacian(make(), **{"degree": 1} | options)
    values = eigh(*(whole(matrix)[:, :] for matrix in (operator.pencil.A, operator.pencil.M)), eigvals_only=True)
    stiffness, mass = operator.cells.stiffness(), operator.cells.mass()

    def bound(cut):
        return most_negative_eigenvalues(operator.space, operator.free[::2], stiffness - cut * mass)

    assert bound(-1) == 0
    for cut in np.geomspace(values[0] + 0.1, values[-1] + 1, 12):
        assert bound(cut) >= np.count_nonzero(values < cut)


@pytest.mark.parametrize("degree", [1, 2, 3])
def test_a_fine_mesh_is_counted_by_its_edge_means(monkeypatch, degree):
    monkeypatch.setattr(choice, "LARGE", 100 if degree == 3 else 1000)
    monkeypatch.setattr(eigenproblem, "CELLS_PER_VALUE", 50)
    mesh = fb.builtin_mesh("sphere", 2, degree)
    with monkeypatch.context() as patch:
        patch.delattr(Condensation, "count_below")
        spectrum = fb.bochner_eigenpairs(mesh, 6, degree)
    assert spectrum.solver == ("iterative" if degree == 3 else "direct")
    assert spectrum.counted and spectrum.cluster_sizes == [6]
    monkeypatch.setattr(eigenproblem, "most_negative_eigenvalues", lambda *_: 100)  # then the whole count decides
    assert fb.bochner_eigenpairs(mesh, 4, degree).counted


@pytest.mark.parametrize("name, boundary", [("ellipsoid", "free"), ("moebius", "dirichlet")])
def test_a_lower_degree_gives_a_start(capfd, name, boundary):
    def solved(degree, start=None, count=8, **residual):
        """The spectrum, and how often SLEPc ran."""
        options = {"eps_converged_reason": None}
        operator = fb.BochnerLaplacian(fb.builtin_mesh(name, 1, degree), degree, None, boundary, 1, None, options)
        spectrum = operator.eigenpairs(count, start, **residual)
        assert (spectrum.solver, spectrum.counted) == ("direct", True)
        return spectrum, capfd.readouterr().out.count("converged")

    cold, runs = solved(6)
    lower = solved(4)[0]
    rough, rough_runs = solved(6, lower, residual=1e-4)
    assert runs > 0 and rough_runs == 0 and rough.residuals.max() <= 1e-4
    assert np.allclose(rough.eigenvalues, cold.eigenvalues, rtol=1e-8, atol=0)
    for start in (lower, lower.first(3), solved(3, count=1)[0], solved(3, count=40)[0]):
        assert np.allclose(solved(6, start)[0].eigenvalues, cold.eigenvalues, rtol=1e-12, atol=0)
    with pytest.raises(ValueError, match="same triangles"):
        solved(6, fb.bochner_eigenpairs(fb.builtin_mesh(name, 0), 2, 1))


def graded_square(levels):
    """The unit square, in rings of four cells that halve towards a corner."""
    sizes = 0.5 ** np.arange(levels + 1)
    points = np.vstack([np.kron(sizes[:, None], [(1, 0), (1, 1), (0, 1)]), (0, 0)])
    ring = np.array([(0, 1, 3), (1, 4, 3), (1, 2, 5), (1, 5, 4)])
    faces = np.vstack([*(ring + 3 * i for i in range(levels)), 3 * levels + np.array([(0, 1, 3), (1, 2, 3)])])
    return fb.intrinsic_mesh(faces, lengths_of(points, faces))


def test_cells_of_all_sizes_down_to_rounding():
    """From 1 to 1e-13. Rounding alone could part the spectrum from that of the same mesh with no tiny cells."""
    mild, steep = (fb.bochner_eigenpairs(graded_square(levels), 16, 6) for levels in (10, 43))
    assert (steep.solver, steep.counted) == ("direct", True) and steep.residuals.max() < 1e-8
    assert np.allclose(steep.eigenvalues, np.pi**2 * np.repeat([0, 1, 2, 4, 5], [2, 4, 2, 4, 4]), rtol=1e-3, atol=0)
    assert np.allclose(steep.eigenvalues, mild.eigenvalues, rtol=1e-11, atol=0)
