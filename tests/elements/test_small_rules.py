"""The stored rules, against the sector rule. They were fitted to other integrands, and at the default weight."""

import numpy as np
import pytest
from FIAT import ufc_simplex

from fiat_blowup import BlowupLagrange, default_vertex_weight
from fiat_blowup.quadrature import sector_rule
from fiat_blowup.small_rules import polynomial_degree, small_rule

RULES = [*(("lean", r) for r in range(1, 11)), *(("full", r) for r in range(1, 5))]
pytestmark = [pytest.mark.quick, pytest.mark.parametrize("kind, degree", RULES)]


def tables(degree, lam):
    return np.array([f(lam) for f in BlowupLagrange(ufc_simplex(2), degree).derivatives(1).values()])


def products(rule, degree, coefficient=lambda lam: 1, rows=tables):
    table = rows(degree, rule[0])
    return np.tensordot(table * (rule[1] * coefficient(rule[0])), table, (2, 2))  # [a, i, b, j]


def with_an_arc_form(degree, lam):
    """Also the basis times d tau / dx, for the angle tau = y / (x + y) at the first vertex."""
    table = tables(degree, lam)
    return np.concatenate([table, table[:1] * -lam[:, 2] / (lam[:, 1] + lam[:, 2]) ** 2])


@pytest.mark.parametrize("weight", [0, 11.5])
def test_the_matrices_of_flat_cells_at_any_weight(kind, degree, weight):
    rows = with_an_arc_form if kind == "full" else tables
    found = products(small_rule(kind, degree, weight), degree, rows=rows)
    expected = products(sector_rule(2, 2 * degree + 8, weight), degree, rows=rows)
    assert np.all(abs(found - expected).max(axis=(1, 3)) < 2e-9 * abs(expected).max(axis=(1, 3)))


def test_the_inner_points_are_a_positive_rule_for_polynomials(kind, degree):
    lam, weights = small_rule(kind, degree, None)
    assert weights.min() > 0 and lam.min() > 0 and len(weights) < len(sector_rule(2, 2 * degree, 0)[1]) / 3.5
    # The mean of (c . lambda)^n is 2 / (n + 1) (n + 2) times the divided difference of x^(n + 2) at the c_i.
    c, n = np.array([-0.9, 0.3, 1.0]), polynomial_degree(kind, degree)
    exact = 2 / ((n + 1) * (n + 2)) * sum(x ** (n + 2) / np.prod(x - np.delete(c, i)) for i, x in enumerate(c))
    assert weights @ (lam @ c) ** n == pytest.approx(exact, rel=1e-11)


def test_a_varying_coefficient_moves_no_energy_by_a_hundredth(kind, degree):
    """It varies by a third, as on a very coarse curved cell. The cells are fair, or stretched a thousandfold."""

    def coefficient(lam):
        return np.exp(0.3 * lam[:, 1] - 0.2 * lam[:, 0] * lam[:, 2])

    weight = default_vertex_weight(degree)
    rules = small_rule(kind, degree, weight), sector_rule(2, 2 * degree + 8, weight)
    matrices = [products(rule, degree, coefficient) for rule in rules]
    for x, y in (0.5, 0.8), (0.1, 1e-3), (2, 1e-3):
        inverse = np.linalg.inv([(1, x), (0, y)])
        found, expected = (m[0, :, 0] + np.einsum("aibj,ab->ij", m[1:, :, 1:], inverse @ inverse.T) for m in matrices)
        root = np.linalg.inv(np.linalg.cholesky(expected))
        assert abs(np.linalg.eigvalsh(root @ found @ root.T) - 1).max() < 1e-2
