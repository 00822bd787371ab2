"""Find the small rules on a triangle, and store them in fiat_blowup/small_rules.json.

Usage: make_rules.py KIND DEGREE..., with the kind ``lean`` or ``full``. fiat_blowup/small_rules.py says what each must
integrate. A rule takes from a second at degree 1 to a minute at degree 10.

A symmetric rule need only integrate the sums of integrands over the six symmetries, and those span a small space.
Times s^2, such a sum is smooth on one sector, so a Chebyshev series holds it, and gives its finite part.

1. The singular vectors of random sums are an orthonormal basis of that space. Each gives one equation.
2. Nonnegative least squares on a grid solves the equations with at most one orbit of points for each.
3. Orbits are removed, or moved onto a median, one by one. Levenberg-Marquardt moves the others to make up for each.
"""

import json
import sys
from collections.abc import Iterator
from itertools import permutations
from pathlib import Path
from typing import NamedTuple

import numpy as np
from FIAT import ufc_simplex
from FIAT.expansions import ExpansionSet
from numpy.polynomial import chebyshev, legendre
from scipy.optimize import nnls

from fiat_blowup import BlowupLagrange, BlowupWhitney, default_vertex_weight, small_rules

TRIANGLE = ufc_simplex(2)
SAMPLES = 250
"""Random integrands of each class, which is more than the dimension of any."""
NEGLIGIBLE = 2e-11
"""Directions with a smaller share of the integrands get no equation. The tables' rounding is a tenth of this."""
SOLVED = 2e-15
"""The misfit of an equation that is rounding."""
TRIES = 14
"""The number of ways to shrink a rule that must fail before the search ends."""


class Sector:
    """Chebyshev series on the sector lambda = (1 - s, s (1 - t), s t), in x = s (2 - t) in (0, 1) and t in (0, 1/2)."""

    def __init__(self, degree: int) -> None:
        self.shape = 2 * degree + 32, 2 * degree + 20
        x, t = np.meshgrid(*((chebyshev.chebpts1(n) + 1) / 2 for n in self.shape), indexing="ij")
        self.s = (x / (2 - t / 2)).ravel()
        lam = self.barycentric(x.ravel(), t.ravel() / 2)
        self.lam = np.concatenate([lam[:, order] for order in permutations(range(3))])

    @staticmethod
    def barycentric(x: np.ndarray, t: np.ndarray) -> np.ndarray:
        s = x / (2 - t)
        return np.column_stack([1 - s, s * (1 - t), s * t])

    def series(self, values: np.ndarray) -> np.ndarray:
        """The series of s^2 times the mean over the symmetries, from values of the shape (functions, ``lam``)."""
        means = (values.reshape(len(values), 6, -1).mean(axis=1) * self.s**2).reshape(-1, *self.shape)
        radial, angular = (np.linalg.inv(chebyshev.chebvander(chebyshev.chebpts1(n), n - 1)) for n in self.shape)
        return (radial @ means @ angular.T).reshape(len(values), -1)

    def finite_parts(self, weight: float) -> np.ndarray:
        """The mean over the triangle of the function whose series is each single term."""
        y, weights = legendre.leggauss(max(self.shape) // 2 + 12)
        at_vertex = (-1.0) ** np.arange(self.shape[0])
        radial = weights / (y + 1) @ (chebyshev.chebvander(y, self.shape[0] - 1) - at_vertex)
        angular = chebyshev.chebvander(y, self.shape[1] - 1).T * weights / 4
        poles = angular @ (weight - np.log(2 - (y + 1) / 4))
        return 12 * (np.outer(radial, angular.sum(axis=1)) + np.outer(at_vertex, poles)).ravel()

    def terms(self, x: np.ndarray, t: np.ndarray) -> np.ndarray:
        """The terms of a series at points. Shape (points, terms)."""
        factors = (
            np.cos(np.outer(np.arccos(y.clip(-1, 1)), range(n))) for y, n in zip((2 * x - 1, 4 * t - 1), self.shape)
        )
        return np.einsum("pa,pb->pab", *factors).reshape(len(x), -1)


def integrands(kind: str, degree: int, lam: np.ndarray) -> Iterator[np.ndarray]:
    """Random integrands of each class that a rule must integrate, at barycentric points."""
    random = np.random.default_rng(0)

    def draw(table: np.ndarray) -> np.ndarray:
        return random.standard_normal((SAMPLES, len(table))) @ table

    def polynomials(order: int) -> np.ndarray:
        return ExpansionSet(TRIANGLE).tabulate(order, lam[:, 1:])

    values, *slopes = (functions(lam) for functions in BlowupLagrange(TRIANGLE, degree).derivatives(1).values())
    factors = [values, np.concatenate(slopes)]
    yield draw(polynomials(small_rules.polynomial_degree(kind, degree)))
    for factor in factors:
        yield draw(factor) * draw(polynomials(small_rules.consistency_degree(kind, degree)))
    if kind == "full":
        (alpha,) = BlowupWhitney(TRIANGLE, 1).derivatives(0).values()
        factors.append((alpha(lam)[:, None] * values).reshape(-1, len(lam)))
    for i, first in enumerate(factors):
        for second in factors[: i + 1]:
            yield draw(first) * draw(second)


class Orbits(NamedTuple):
    """The inner points of a rule, by one point of each orbit."""

    logs: np.ndarray
    """The logarithms of its barycentric coordinates, up to a constant, and of the orbit's weight. Shape (orbits, 4)."""
    sizes: np.ndarray
    """The number of its points: 6, or 3 if the first two coordinates are equal, or 1 at the centre."""

    @property
    def lam(self) -> np.ndarray:
        lam = np.exp(self.logs[:, :3])
        return np.sort(lam / lam.sum(axis=1, keepdims=True))[:, ::-1]

    def without(self, k: int) -> "Orbits":
        return Orbits(np.delete(self.logs, k, axis=0), np.delete(self.sizes, k))

    def shrunk(self, k: int) -> "Orbits":
        """With orbit k moved to the nearest median, or from a median to the centre."""
        logs, sizes = self.logs.copy(), self.sizes.copy()
        a, b, c = np.sort(logs[k, :3])
        logs[k, :3] = (
            0 if sizes[k] == 3 else ((a + b) / 2, (a + b) / 2, c) if b - a < c - b else ((b + c) / 2, (b + c) / 2, a)
        )
        sizes[k] = 1 if sizes[k] == 3 else 3
        return Orbits(logs, sizes)


class Equations:
    """The conditions on the inner points. They are those of the integrands that the probes do not see."""

    def __init__(self, kind: str, degree: int) -> None:
        self.sector = sector = Sector(degree)
        basis = np.empty((0, np.prod(sector.shape)))
        for values in integrands(kind, degree, sector.lam):
            series = sector.series(values)
            series /= np.linalg.norm(series, 2)
            _, shares, directions = np.linalg.svd(series - series @ basis.T @ basis, full_matrices=False)
            basis = np.linalg.qr(np.concatenate([basis, directions[shares > NEGLIGIBLE]]).T)[0].T
        self.whole = basis
        self.exact = sector.finite_parts(default_vertex_weight(degree))
        angles = small_rules.probe_angles(kind, degree)[0]
        self.probes = sector.terms(0 * angles, angles)[: (len(angles) + 1) // 2]
        self.basis = np.linalg.svd(basis @ self.probes.T)[0][:, len(self.probes) :].T @ basis
        self.moments = self.basis @ self.exact

    def terms(self, orbits: Orbits) -> np.ndarray:
        """What each orbit makes of each term of a series."""
        lam = orbits.lam
        s = lam[:, 1] + lam[:, 2]
        return self.sector.terms(2 * s - lam[:, 2], lam[:, 2] / s) * (np.exp(orbits.logs[:, 3]) / s**2)[:, None]

    def columns(self, orbits: Orbits) -> np.ndarray:
        return self.terms(orbits) @ self.basis.T

    def misfit(self, orbits: Orbits) -> np.ndarray:
        return self.basis @ self.terms(orbits).sum(axis=0) - self.moments

    def jacobian(self, orbits: Orbits) -> tuple[np.ndarray, np.ndarray]:
        """The derivatives of the misfit along three moves of each orbit, and those moves. Some are 0 on a median."""
        moves = np.array([(1, -1, 0, 0), (0.5, 0.5, -1, 0), (0, 0, 0, 1)])[:, None] * np.ones((len(orbits.sizes), 1))
        moves[0, orbits.sizes < 6] = moves[1, orbits.sizes < 3] = 0
        step = 1e-7
        here = self.columns(orbits)
        slopes = [(self.columns(orbits._replace(logs=orbits.logs + step * move)) - here) / step for move in moves[:2]]
        return np.concatenate([*slopes, here]).T, moves

    def solved(self, orbits: Orbits) -> Orbits | None:
        """Levenberg-Marquardt, which gives up once ten steps gain less than a fifth."""
        misfit = self.misfit(orbits)
        history = [np.linalg.norm(misfit)]
        damping = 1.0
        while history[-1] > SOLVED * len(misfit):
            if len(history) > 10 and history[-1] > 0.8 * history[-11]:
                return None
            jacobian, moves = self.jacobian(orbits)
            squares, left = np.linalg.eigh(jacobian @ jacobian.T)
            for _ in range(10):
                step = jacobian.T @ (left @ (left.T @ misfit / (abs(squares) + damping * history[-1] ** 2)))
                trial = orbits._replace(
                    logs=orbits.logs - np.einsum("mk,mkc->kc", step.reshape(3, -1).clip(-1, 1), moves)
                )
                if np.linalg.norm(new := self.misfit(trial)) < history[-1]:
                    break
                damping *= 5
            else:
                return None
            orbits, misfit, damping = trial, new, damping / 3
            history.append(np.linalg.norm(misfit))
        return orbits

    def first_rule(self, size: int) -> Orbits:
        x, t = ((legendre.leggauss(n)[0] + 1) / 2 for n in (size + 4, size))
        lam = Sector.barycentric(np.repeat(x, len(t)), np.tile(t, len(x)) / 2)
        columns = self.columns(Orbits(np.column_stack([np.log(lam), np.zeros(len(lam))]), np.full(len(lam), 6)))
        norms = np.linalg.norm(columns, axis=1)
        weights = nnls(columns.T / norms, self.moments, maxiter=10**5)[0] / norms
        return Orbits(np.log(np.column_stack([lam, weights])[weights > 0]), np.full(np.sum(weights > 0), 6))

    def smaller_rules(self, orbits: Orbits) -> Iterator[Orbits]:
        """The rules with an orbit less or smaller that have enough unknowns, those with the least misfit first."""
        columns = self.columns(orbits)
        rules = [orbits.without(k) for k in np.argsort(np.linalg.norm(columns, axis=1))]
        shrunk = [orbits.shrunk(k) for k in np.flatnonzero(orbits.sizes > (3 if 1 in orbits.sizes else 1))]
        if 3 * len(rules) < 1.25 * len(self.moments) + 6:  # Medians come last, as an orbit never leaves one.
            rules = sorted(rules + shrunk, key=lambda rule: np.linalg.norm(self.misfit(rule)))
        return (rule for rule in rules if np.sum(rule.sizes // 3 + 1) >= len(self.moments))

    def probe_weights(self, orbits: Orbits) -> np.ndarray:
        """The weights of the probes' orbits, over s^2, which make up what the inner points miss of the poles."""
        missing = self.whole @ (self.exact - self.terms(orbits).sum(axis=0))
        return np.linalg.lstsq(self.whole @ self.probes.T, missing)[0]


def search(equations: Equations, size: int) -> Orbits | None:
    """Shrink the rule from a grid of a ``size`` until no way that is tried gives a smaller one."""
    best = None
    found = equations.solved(equations.first_rule(size))
    while found:
        best = found
        tries = (equations.solved(rule) for rule, _ in zip(equations.smaller_rules(best), range(TRIES)))
        found = next(filter(None, tries), None)
    return best


if __name__ == "__main__":
    kind = sys.argv[1]
    path = Path(small_rules.__file__).with_suffix(".json")
    for degree in map(int, sys.argv[2:]):
        equations = Equations(kind, degree)
        sizes = range(2 * degree + 12, 2 * degree + 12 + max(8 // degree, 1))  # more starts where they are cheap
        orbits = min(filter(None, (search(equations, size) for size in sizes)), key=lambda rule: rule.sizes.sum())
        rules = json.loads(path.read_text()) if path.exists() else {}
        rows = zip(orbits.sizes.tolist(), orbits.lam.tolist(), np.exp(orbits.logs[:, 3]).tolist())
        rules[f"{kind} {degree}"] = {
            "orbits": [[size, *lam, weight] for size, lam, weight in rows],
            "probes": equations.probe_weights(orbits).tolist(),
        }
        lines = (f"{json.dumps(name)}: {json.dumps(rule)}" for name, rule in rules.items())
        path.write_text("{\n" + ",\n".join(lines) + "\n}\n")
        print(f"{kind} {degree}: {len(equations.moments)} equations, {orbits.sizes.sum()} inner points", flush=True)
