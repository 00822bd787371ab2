"""The loops of an integral with blow-up elements: a mode for TSFC, beside its own.

A basis function is a *table* T, which varies from point to point, times a *frame* F, which does not. The frame is that
of its node for a tangent field, a Kronecker delta for a vector of scalars, and 1 otherwise. So a matrix is::

    A = sum over F, G of  F S(F, G) G,       S(F, G) = sum over the points and T, U of  T C(F T, G U) U,

and a vector likewise. Only the *blocks* S are summed over the points, and they have the size of a scalar's matrix.
A block that is the transpose of another is not summed again.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from typing import Any

from gem import gem
from gem.node import traversal
from gem.optimise import remove_componenttensors, unroll_indexsum
from gem.refactorise import FactorisationError

from ..point_sets import VECTOR
from .arithmetic import ZERO, Arithmetic, factors_of

Block = dict[tuple[gem.Node, ...], gem.Node]
"""The coefficients C, by the table of each argument."""
Multiindex = tuple[gem.Index, ...]

SHORT_SUM = 3  # terms, as over the axes. TSFC writes these out too


class Assignments:
    """A mode of TSFC whose integrals are finished assignments already."""

    finalise_options: dict[str, Any] = {}  # noqa: RUF012

    @staticmethod
    def flatten(assignments: Iterable[tuple[gem.Node, list[gem.Node]]], index_cache: dict) -> Iterator[tuple]:
        """Add up what goes to each variable."""
        return ((variable, gem.Sum(*values)) for variable, values in assignments)


def over_points(block: Block, points: Multiindex) -> gem.Node:
    """Sum a block over the ``points`` at run time. The innermost loop has one product for each of the last tables."""
    by_last: dict[tuple, gem.Node] = defaultdict(gem.Zero)
    for tables, coefficient in block.items():
        by_last[tables[-1:]] += gem.Product(coefficient, *tables[:-1])
    return gem.index_sum(gem.Sum(*(gem.Product(factor, *last) for last, factor in by_last.items())), points)


def factorised(
    integrands: Sequence[gem.Node],
    variables: Sequence[gem.Node],
    arguments: Sequence[Multiindex],
    points: Multiindex,
    summed: Callable[[Block], gem.Node] | None = None,
) -> list[tuple[gem.Node, gem.Node]]:
    """Integrate, block by block.

    :arg integrands: expressions with the weights included. An inner facet has one for each side of each argument.
    :arg variables: the entry of the element tensor for each.
    :arg arguments: the indices of the test function and of the trial function, as far as there are such.
    :arg points: the indices of the quadrature points.
    :arg summed: sums a block over the points, by default :func:`over_points`.
    :returns: entries of the element tensor, each with what is added to it.
    :raises FactorisationError: for a basis of another structure, such as that of an enriched element.
    """
    if any(isinstance(node, gem.Concatenate) for node in traversal(integrands)):
        raise FactorisationError(integrands)
    scalars = _written_out(integrands, arguments, points)
    arithmetic = Arithmetic()
    pairs = []
    for scalar, variable in zip(scalars, variables):
        blocks = _blocks(arithmetic, scalar, arguments, points)
        pairs += _assignments(arithmetic, blocks, variable, arguments, summed or partial(over_points, points=points))
    return pairs


def _written_out(integrands: Sequence[gem.Node], arguments: Sequence[Multiindex], points: Multiindex) -> list[gem.Node]:
    """Write out the short sums, and those over the components of an argument. Sums over the rows of a table stay."""
    integrands = remove_componenttensors(integrands)
    running = {i for indices in arguments for i in indices}
    components, rows = set(), set()
    for node in traversal(integrands):
        if isinstance(node, gem.IndexSum) and running.intersection(node.free_indices):
            components.update(node.multiindex)
        elif isinstance(node, gem.Indexed) and set(points).intersection(node.multiindex):
            rows.update(node.multiindex)
    components -= rows
    return remove_componenttensors(unroll_indexsum(integrands, lambda i: i.extent <= SHORT_SUM or i in components))


def _blocks(arithmetic: Arithmetic, scalar: gem.Node, arguments: Sequence[Multiindex], points: Multiindex) -> dict:
    """The blocks of an integrand, by the frame of each argument."""
    terms: Block = {(): arithmetic.rebuilt(scalar)}
    for indices in arguments:
        terms = {
            (*functions, function): coefficient
            for functions, linear in terms.items()
            for function, coefficient in arithmetic.coefficients(linear, indices).items()
        }
    blocks: dict[tuple, Block] = defaultdict(dict)
    for functions, coefficient in terms.items():
        frames, tables = (tuple(_part(function, points, varies) for function in functions) for varies in (False, True))
        blocks[frames][tables] = coefficient
    return blocks


def _assignments(
    arithmetic: Arithmetic, blocks: dict, variable: gem.Node, arguments: Sequence[Multiindex], summed: Callable
) -> list[tuple[gem.Node, gem.Node]]:
    """Add the blocks to a variable. Of two that mirror each other, one goes to the transposed variable too."""
    swap = _swap(arguments, variable)
    mirrored = []
    for frames in list(blocks):
        if swap and frames in blocks and (image := swap(frames)) != frames and image in blocks:
            own = {swap(tables): arithmetic.fingerprint(c) for tables, c in blocks[frames].items()}
            if own == {tables: arithmetic.fingerprint(c) for tables, c in blocks[image].items()}:
                mirrored.append(gem.Product(*frames, summed(blocks.pop(frames))))
                del blocks[image]
    half = gem.Sum(ZERO, *mirrored)
    whole = gem.Sum(half, *(gem.Product(*frames, summed(block)) for frames, block in blocks.items()))
    return [(variable, whole), *([(*swap((variable,)), half)] if swap and mirrored else [])]


def outer_loops(assignments: Sequence[tuple[gem.Node, gem.Node]], points: Sequence[gem.Index]) -> list[gem.Index]:
    """The indices whose loops go outside those over the test and trial functions.

    A long loop over the ``points`` goes inside all others, where the C compiler can vectorise it.
    """
    inner = {i for i in points if i.extent >= VECTOR}
    inner.update(*(variable.free_indices for variable, _ in assignments))
    sums = (node for node in traversal([value for _, value in assignments]) if isinstance(node, gem.IndexSum))
    return [i for i in dict.fromkeys(i for node in sums for i in node.multiindex) if i not in inner]


def _part(function: gem.Node, points: Multiindex, varies: bool) -> gem.Node:
    """The table of a basis ``function`` if ``varies``, and else its frame."""
    factors = factors_of(function)
    return gem.Product(*(factor for factor in factors if set(points).isdisjoint(factor.free_indices) != varies))


def _swap(arguments: Sequence[Multiindex], variable: gem.Node) -> Callable[[tuple], tuple] | None:
    """For a square matrix, the function that exchanges the roles of test and trial function in a tuple of nodes."""
    if len(arguments) != 2 or len(variable.free_indices) != 2 * len(arguments[0]):
        return None
    test, trial = arguments
    if [i.extent for i in test] != [j.extent for j in trial]:
        return None
    exchange = tuple(zip(test + trial, trial + test))
    return lambda nodes: tuple(remove_componenttensors(nodes[::-1], exchange))
