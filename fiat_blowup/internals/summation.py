"""Summing over the quadrature points at compile time, on flat cells where only the basis and a connection form vary.

A coefficient C of :mod:`.factorisation` is then a polynomial in a few tables, and so lies in a small, known space.
With the Lagrange basis L_k of that space, for some of the points x_k, a block's sum is exactly::

    sum over k of C(x_k) M_k,       M_k = sum over the points of  weight L_k T U.

A constant needs one *reference tensor* M, a linear function of the connection form 9, and a quadratic one about 40.
TSFC's tensor mode has the same aim, but takes minutes over the tables of a tetrahedron. Here GEM sees only the names of
those tables, and BLAS multiplies them.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from itertools import combinations_with_replacement
from typing import Any

import numpy as np
from gem import gem
from gem.node import Memoizer, reuse_if_untouched, traversal
from gem.refactorise import FactorisationError
from scipy.linalg import qr, solve_triangular

from ..point_sets import SummedPointSet, marked_index
from .arithmetic import factors_of
from .factorisation import Block

DEPENDENT = 1e-11
"""A product of tables whose relative distance from the span of the others is below this lies in that span."""


class Summation:
    """Sums blocks with reference tensors.

    :arg points: the points of a rule, with the tables that have been named on them.
    :arg weights: the rule's weights, which the integrand lacks.
    """

    def __init__(self, points: SummedPointSet, weights: np.ndarray) -> None:
        self.indices: list[gem.Index] = []
        """The indices k."""
        (self._point,) = points.indices
        self._tables = points.tables
        self._weights = weights
        self._degree = Memoizer(self._degree_of)
        self._spaces: dict[tuple, tuple[tuple, np.ndarray, Memoizer]] = {}
        self._tensors: dict[tuple, gem.Literal] = {}

    def __call__(self, block: Block) -> gem.Node:
        """The sum of a block over the points.

        :raises FactorisationError: if a coefficient is no polynomial, or a table depends on the cell's shape.
        """
        sums: dict[tuple, gem.Node] = defaultdict(gem.Zero)
        for tables, coefficient in block.items():
            k, weights, at_nodes = self._space(coefficient)
            sums[k] += self._reference_tensor(tables, k, weights) * at_nodes(coefficient)
        return gem.Sum(*(gem.index_sum(total, k) for k, total in sums.items()))

    def _degree_of(self, node: gem.Node, degree: Memoizer) -> int:
        if self._point not in node.free_indices:
            return 0
        match node:
            case gem.Indexed():
                return 1
            case gem.Product():
                return sum(map(degree, node.children))
            case gem.Sum() | gem.IndexSum():
                return max(map(degree, node.children))
        raise FactorisationError(node)

    def _values(self, table: gem.Indexed) -> np.ndarray:
        """The values of a ``table``, with an axis for each of its running indices."""
        (array,) = table.children
        if not (isinstance(array, gem.Literal) or array in self._tables):
            raise FactorisationError(table)
        values = array.array if isinstance(array, gem.Literal) else self._tables[array]
        return values[tuple(i if isinstance(i, int) else slice(None) for i in table.multiindex)]

    def _space(self, coefficient: gem.Node) -> tuple[tuple, np.ndarray, Memoizer]:
        """The index k, the weights times each L_k, and what evaluates a ``coefficient`` at x_k."""
        degree = self._degree(coefficient)
        nodes = traversal([coefficient] * bool(degree))
        tables = [node for node in nodes if isinstance(node, gem.Indexed) and self._point in node.free_indices]
        key = degree, frozenset(tables)
        if key not in self._spaces:
            self._spaces[key] = self._interpolation(tables, degree) if degree else ((), self._weights, lambda c: c)
        return self._spaces[key]

    def _interpolation(self, tables: Sequence[gem.Indexed], degree: int) -> tuple[tuple, np.ndarray, Memoizer]:
        """The :meth:`_space` of the polynomials of a ``degree`` in some ``tables``. Pivoting picks the points."""
        size = len(self._weights)
        arrays = {
            table: np.moveaxis(self._values(table), table.index_ordering().index(self._point), 0) for table in tables
        }
        rows = np.concatenate([np.ones((1, size)), *(array.reshape(size, -1).T for array in arrays.values())])
        products = np.array([np.prod(factors, axis=0) for factors in combinations_with_replacement(rows, degree)])
        scales = np.linalg.norm(products, axis=0)
        R, order = qr(products / scales, mode="r", pivoting=True)
        rank = np.sum(abs(R.diagonal()) > DEPENDENT)
        chosen = order[:rank]
        lagrange = solve_triangular(R[:rank, :rank], R[:rank])[:, np.argsort(order)] * scales / scales[chosen, None]
        k = marked_index(int(rank))
        self.indices.append(k)

        def at_nodes(node: gem.Node, recurse: Memoizer) -> gem.Node:
            if node in arrays:
                others = (i for i in node.index_ordering() if i != self._point)
                return gem.Indexed(gem.Literal(np.moveaxis(arrays[node][chosen], 0, -1)), (*others, k))
            return reuse_if_untouched(node, recurse) if self._point in node.free_indices else node

        return (k,), lagrange * self._weights, Memoizer(at_nodes)

    def _reference_tensor(self, tables: Sequence[gem.Node], k: tuple, weights: np.ndarray) -> gem.Node:
        """M_k for the product of some ``tables``. A product and its transpose share theirs."""
        factors = factors_of(gem.Product(*tables))
        if not all(isinstance(factor, gem.Indexed) for factor in factors):
            raise FactorisationError(factors)
        factors.sort(key=lambda factor: getattr(factor.children[0], "name", ""))
        numbers = {i: n for n, i in enumerate((self._point, *k))}
        operands: list[Any] = [weights, list(numbers.values())[::-1]]
        key: list[tuple] = [k]
        for factor in factors:
            axes = [numbers.setdefault(i, len(numbers)) for i in factor.index_ordering()]
            operands += [self._values(factor), axes]
            key.append((factor.children, tuple(i for i in factor.multiindex if isinstance(i, int)), tuple(axes)))
        order = [*range(1 + len(k), len(numbers)), *[1] * len(k)]  # k is the innermost loop
        if tuple(key) not in self._tensors:
            self._tensors[tuple(key)] = gem.Literal(np.einsum(*operands, order, optimize=("greedy", 10**7)))
        return gem.Indexed(self._tensors[tuple(key)], tuple(list(numbers)[n] for n in order))
