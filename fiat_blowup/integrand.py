"""What the choice of a rule needs to know about an integrand, once UFL has pulled it back to the reference cell."""

from __future__ import annotations

from itertools import permutations
from math import inf
from typing import NamedTuple

import numpy as np
from finat.ufl import BrokenElement
from ufl import classes
from ufl.core.expr import Expr

from .families import blowup_degree, blowup_parts, form_parts

MODIFIERS = classes.ReferenceValue | classes.ReferenceGrad | classes.Restricted
LINEAR = (
    *(classes.Sum, classes.IndexSum, classes.Indexed, classes.ComponentTensor, classes.ListTensor),
    *(classes.Variable, classes.Conj, classes.Real, classes.Restricted, classes.CellAvg, classes.FacetAvg),
)
POWERS = 3
"""So many fields of a :class:`Growth` come first, and add up in a product."""


class Leaf(NamedTuple):
    """A terminal, with the number of derivatives taken of it and the side of the facet that it is taken on."""

    terminal: Expr
    order: int
    side: str | None


def as_leaf(expression: Expr) -> Leaf | None:
    """The :class:`Leaf` that an ``expression`` is, or None if it is any other operator."""
    order = 0
    side = None
    while isinstance(expression, MODIFIERS):
        order += isinstance(expression, classes.ReferenceGrad)
        side = expression.side() if isinstance(expression, classes.Restricted) else side
        (expression,) = expression.ufl_operands
    return None if expression.ufl_operands else Leaf(expression, order, side)


def leaves_of(integrand: Expr) -> set[Leaf]:
    """All leaves of an ``integrand``."""
    leaves = set()
    seen = set()
    pending = [integrand]
    while pending:
        if id(expression := pending.pop()) not in seen:
            seen.add(id(expression))
            if leaf := as_leaf(expression):
                leaves.add(leaf)
            else:
                pending += expression.ufl_operands
    return leaves


def functions_among(leaves: set[Leaf]) -> list[Leaf]:
    """The ``leaves`` that are coefficients, test functions or trial functions."""
    return [leaf for leaf in leaves if isinstance(leaf.terminal, classes.FormArgument)]


def weight_degree(leaves: set[Leaf]) -> int:
    """The degree whose default vertex weight a bare measure takes, or 0 if the ``leaves`` have no blow-up element.

    A residual and its Jacobian have only the test function in common, so the test function decides. If it is not a
    blow-up function, the functions that can make a pole decide, which gives an energy the weight of its derivative.
    """
    functions = functions_among(leaves)
    tests = [f for f in functions if isinstance(f.terminal, classes.Argument) and f.terminal.number() == 0]
    unbounded = [f for f in functions if f.order or form_parts(f.terminal.ufl_element())]
    degrees = (blowup_degree(f.terminal.ufl_element() for f in group) for group in (tests, unbounded, functions))
    return next(filter(None, degrees), 0)


def is_connection_form(leaf: Leaf) -> bool:
    """Whether a ``leaf`` may be a connection form alpha: the value of a given, broken blow-up form of degree 1."""
    element = leaf.terminal.ufl_element() if isinstance(leaf.terminal, classes.Coefficient) and not leaf.order else None
    return isinstance(element, BrokenElement) and bool(form_parts(element)) and blowup_degree([element]) == 1


def has_forms(leaves: set[Leaf]) -> bool:
    """Whether there are blow-up forms among the ``leaves``, other than the connection form of some vector or tensor."""
    ours = [f for f in functions_among(leaves) if blowup_parts(f.terminal.ufl_element())]
    forms = [f for f in ours if form_parts(f.terminal.ufl_element())]
    has_fields = any(f.terminal.ufl_shape for f in ours if f not in forms)
    return not all(has_fields and is_connection_form(f) for f in forms)


class Growth(NamedTuple):
    """Bounds for an expression, in which the cell's Jacobian counts as constant, since on a fair mesh it nearly is."""

    degree: float = 0
    """As a polynomial, counting bP_r as degree r and alpha as 0. It is infinite for any other function."""
    pole: float = 0
    """The order of its pole at a vertex. It is infinite unless it is a polynomial in all that has a pole."""
    factors: float = 0
    """Its degree in the blow-up functions other than alpha."""
    connected: bool = False
    """Whether it holds alpha."""
    varies: bool = False
    """Whether anything varies inside a flat cell but alpha and the test and trial functions."""
    arguments: bool = False
    """Whether it holds a test or trial function."""

    @property
    def summable(self) -> bool:
        """Whether its sum over the points of a flat cell is a combination of a few reference tensors."""
        return self.arguments and not self.varies and self.pole <= (2 if self.connected else inf)

    @classmethod
    def of(cls, expression: Expr, known: dict[int, Growth] | None = None) -> Growth:
        """The growth of an ``expression``. That of each of its nodes is kept in ``known``, by its id."""
        known = {} if known is None else known
        if id(expression) not in known:
            leaf = as_leaf(expression)
            operands = [] if leaf else [cls.of(operand, known) for operand in expression.ufl_operands]
            known[id(expression)] = _of_leaf(leaf) if leaf else _of_operator(expression, operands)
        return known[id(expression)]


def _of_leaf(leaf: Leaf) -> Growth:
    terminal = leaf.terminal
    if not isinstance(terminal, classes.FormArgument):
        is_position = isinstance(terminal, classes.SpatialCoordinate | classes.CellCoordinate) and not leaf.order
        return Growth(degree=1, varies=True) if is_position else Growth()
    element = terminal.ufl_element()
    is_argument = isinstance(terminal, classes.Argument)
    if is_connection_form(leaf):
        return Growth(pole=1, connected=True)
    ours = bool(blowup_parts(element))
    degree = max(int(np.max(element.embedded_superdegree or 0)) - leaf.order, 0)
    pole = ours * leaf.order + bool(form_parts(element))
    return Growth(degree, pole, ours, False, not is_argument and (ours or degree > 0), is_argument)


def _of_operator(expression: Expr, operands: list[Growth]) -> Growth:
    most = Growth(*map(max, zip(*operands)))
    first, *others = operands
    match expression:
        case classes.Product():
            return Growth._make([*(a + b for a, b in zip(first[:POWERS], others[0])), *most[POWERS:]])
        case classes.Power() if _is_natural(n := expression.ufl_operands[1]):
            return Growth._make([*(n.value() * a for a in first[:POWERS]), *most[POWERS:]])
        case classes.Division():
            inside, outside = others, [first]
        case classes.Conditional():
            inside, outside = [first], others
        case _:
            inside, outside = ([], operands) if isinstance(expression, LINEAR) else (operands, [])
    if all(operand == Growth() for operand in inside):
        return most
    pole = inf if any(operand.pole for operand in inside) else max((operand.pole for operand in outside), default=0)
    return most._replace(degree=inf, pole=pole, factors=inf, varies=True)


def _is_natural(exponent: Expr) -> bool:
    return isinstance(exponent, classes.RealValue) and exponent.value() >= 1 and exponent.value() % 1 == 0


def terms_of(integrand: Expr) -> list[tuple[Expr, Growth]]:
    """The terms of an ``integrand``, with their growth. Constant factors, such as the weight, go into each."""
    known: dict[int, Growth] = {}

    def split(expression: Expr) -> list[tuple[Expr, Growth]]:
        growth = Growth.of(expression, known)
        if growth != Growth() and isinstance(expression, classes.Sum):
            return [term for operand in expression.ufl_operands for term in split(operand)]
        if growth != Growth() and isinstance(expression, classes.Product):
            for factor, rest in permutations(expression.ufl_operands):
                if Growth.of(factor, known) == Growth():
                    return [(classes.Product(factor, term), own) for term, own in split(rest)]
        return [(expression, growth)]

    return split(integrand)
