"""GEM expressions in which no value is computed twice, and the coefficients of those that are linear.

Each node gets a *fingerprint*: its value modulo a large prime, for random values of all that is not a sum, a product or
a quotient. Equal rational functions have equal fingerprints, however they are written, and others have them with a
chance below 1e-15. That finds the symmetry of a form, and the many identities among a cell's Jacobian and its inverse.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from functools import reduce
from random import Random

import numpy as np
from gem import gem
from gem.refactorise import FactorisationError

PRIME = 2**61 - 1
ZERO = gem.Zero()


def factors_of(node: gem.Node) -> list[gem.Node]:
    """The factors of a ``node``, other than 1."""
    if isinstance(node, gem.Product):
        return [factor for child in node.children for factor in factors_of(child)]
    return [] if node == gem.one else [node]


class Arithmetic:
    """Makes scalar nodes, and gives back an earlier one in the place of a new one that has the same value."""

    def __init__(self) -> None:
        self._random = Random(0)
        self._facts: dict[gem.Node, tuple[int, int]] = {}  # the fingerprint and the depth of each node
        self._nodes: dict[int, gem.Node] = {}  # by fingerprint
        self._rebuilt: dict[gem.Node, gem.Node] = {}
        for constant in (ZERO, gem.one, gem.Literal(-1.0)):
            self.rebuilt(constant)

    def fingerprint(self, node: gem.Node) -> int:
        """The fingerprint of a ``node`` that was made here."""
        return self._facts[node][0]

    def _kept(self, node: gem.Node, fingerprint: int, operands: Sequence[gem.Node] = ()) -> gem.Node:
        """The node, or an equal one that is in no more loops. A deeper one could divide by 0 where this does not."""
        depth = max((self._facts[operand][1] + 1 for operand in operands), default=0)
        known = self._nodes.get(fingerprint)
        if known is not None and self._facts[known][1] <= depth and set(known.free_indices) <= set(node.free_indices):
            return known
        self._facts.setdefault(node, (fingerprint, depth))
        self._nodes[fingerprint] = node
        return node

    def _unknown(self, node: gem.Node) -> gem.Node:
        return node if node in self._facts else self._kept(node, self._random.randrange(2, PRIME))

    def plus(self, a: gem.Node, b: gem.Node) -> gem.Node:
        """The sum of two nodes that were made here."""
        return self._kept(gem.Sum(a, b), (self.fingerprint(a) + self.fingerprint(b)) % PRIME, (a, b))

    def times(self, a: gem.Node, b: gem.Node) -> gem.Node:
        """The product of two nodes that were made here."""
        return self._kept(gem.Product(a, b), self.fingerprint(a) * self.fingerprint(b) % PRIME, (a, b))

    def rebuilt(self, node: gem.Node) -> gem.Node:
        """Any scalar ``node`` without component tensors, made anew here."""
        if node not in self._rebuilt:
            self._rebuilt[node] = self._rebuild(node)
        return self._rebuilt[node]

    def _rebuild(self, node: gem.Node) -> gem.Node:
        if isinstance(node, gem.Constant) and np.isfinite(node.value):
            numerator, denominator = float(node.value).as_integer_ratio()
            return self._kept(node, numerator * pow(denominator, -1, PRIME) % PRIME)
        if isinstance(node, gem.Terminal | gem.Indexed | gem.FlexiblyIndexed | gem.IndexSum):
            return self._unknown(node)
        a, *others = operands = [self.rebuilt(child) for child in node.children]
        match node:
            case gem.Sum():
                return self.plus(a, *others)
            case gem.Product():
                return self.times(a, *others)
            case gem.Division() if divisor := self.fingerprint(others[0]):
                return self.times(a, self._kept(gem.Division(gem.one, *others), pow(divisor, -1, PRIME), others))
            case gem.Power() if others[0] == gem.Literal(2.0):
                return self.times(a, a)
        return self._unknown(node.reconstruct(*operands))

    def coefficients(self, expression: gem.Node, indices: Iterable[gem.Index]) -> dict[gem.Node, gem.Node]:
        """Write an expression that is linear in a basis as a sum of the basis's tables times coefficients.

        This is differentiation in reverse mode, so all coefficients together cost about as much as the expression.

        :arg expression: a node that was made here.
        :arg indices: those that run over the basis.
        :returns: for each table, or product of tables, its coefficient.
        :raises FactorisationError: if the indices are inside any other operation than a sum, product or conditional.
        """
        own = frozenset(indices)

        def varying(node: gem.Node) -> list[gem.Node]:
            """The operands in which the node is linear, or none for what is not taken apart in this sweep."""
            found = [child for child in node.children if not own.isdisjoint(child.free_indices)]
            return found if isinstance(node, gem.Sum) or (isinstance(node, gem.Product) and len(found) == 1) else []

        order: dict[gem.Node, None] = {}  # operands come first

        def visit(node: gem.Node) -> None:
            if node not in order:
                for operand in varying(node):
                    visit(operand)
                order[node] = None

        if not own.isdisjoint(expression.free_indices):
            visit(expression)
        slopes = {expression: gem.one}
        found: dict[gem.Node, gem.Node] = {}
        for node in reversed(order):
            slope = slopes[node]
            if operands := varying(node):
                if isinstance(node, gem.Product):
                    slope = self.times(slope, *(child for child in node.children if child is not operands[0]))
                for operand in operands:
                    slopes[operand] = self.plus(slopes.get(operand, ZERO), slope)
            else:
                for table, factor in self._tables(node, own).items():
                    found[table] = self.plus(found.get(table, ZERO), self.times(slope, factor))
        return {table: coefficient for table, coefficient in found.items() if self.fingerprint(coefficient)}

    def _tables(self, node: gem.Node, own: frozenset[gem.Index]) -> dict[gem.Node, gem.Node]:
        """The :meth:`coefficients` of a node at which a sweep ends."""
        match node:
            case gem.Indexed() | gem.Delta():
                return {node: gem.one}
            case gem.Product():  # such as a scalar function times the frame of its node
                factors = factors_of(node)
                constants = (factor for factor in factors if own.isdisjoint(factor.free_indices))
                tables = (factor for factor in factors if not own.isdisjoint(factor.free_indices))
                return {gem.Product(*tables): reduce(self.times, constants, gem.one)}
            case gem.Conditional():  # The coefficients stay in their branch, as they may have no value in the other.
                condition, *branches = node.children
                then, otherwise = (self.coefficients(branch, own) for branch in branches)
                return {
                    table: self._unknown(gem.Conditional(condition, then.get(table, ZERO), otherwise.get(table, ZERO)))
                    for table in then | otherwise
                }
        raise FactorisationError(node)
