"""Making TSFC evaluate the BDM interpolant of a field of bT, from the degrees of freedom of that field.

UFL has no operator for an interpolation inside a form that also takes test functions, mixed spaces and edges. But it
carries a conditional through every derivative, replacement, split and restriction. So the flux of u is written

    conditional(P[0, 0] == MARK, u, 0),

where the Function P holds each cell's matrix from the coefficients of bT to those of BDM. Just before TSFC translates
an integrand, each such conditional gives way to its first branch, with a twin in BDM for each function of bT.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import gem
import ufl
from finat.ufl import FiniteElement
from tsfc import fem
from tsfc.modified_terminals import ModifiedTerminal
from ufl.algorithms import extract_coefficients, extract_type
from ufl.corealg.map_dag import map_expr_dag
from ufl.corealg.traversal import traverse_unique_terminals

from fiat_blowup.families import family_of
from fiat_blowup.internals.quadrature_hook import REWRITERS

from .wrapping import wrap

MARK = 7.0710678e271
"""No matrix has this entry, so a compiler that did not know the mark would find the flux 0, and not u."""


def marked(u: ufl.core.expr.Expr, matrices: ufl.Coefficient) -> ufl.core.expr.Expr:
    """The expression that is compiled as u, with the ``matrices`` applied to each of its functions of bT."""
    return ufl.conditional(ufl.eq(matrices[0, 0], MARK), u, ufl.zero(*u.ufl_shape))


class _Twin:
    """A function of BDM, whose coefficients are ``matrices`` times those of a ``source`` in bT."""

    source: Any
    matrices: ufl.Coefficient


class _TwinArgument(_Twin, ufl.Argument):
    pass


class _TwinCoefficient(_Twin, ufl.Coefficient):
    pass


def _twin(source: Any, matrices: ufl.Coefficient) -> Any:
    element = source.ufl_element()
    space = ufl.FunctionSpace(
        source.ufl_function_space().ufl_domain(), FiniteElement("BDM", element.cell, element.degree())
    )
    if isinstance(source, ufl.Argument):  # the part keeps the twins of two connections apart
        twin: Any = _TwinArgument(space, source.number(), matrices.count())
    else:
        twin = _TwinCoefficient(space)
    twin.source = source
    twin.matrices = matrices
    return twin


def _with_twins(expression: ufl.core.expr.Expr) -> ufl.core.expr.Expr:
    """An expression on the reference cell, with its marks resolved."""
    twins: dict = {}

    def swap(node: Any, operands: tuple, matrices: ufl.Coefficient) -> Any:
        if isinstance(node, ufl.classes.FormArgument) and (family := family_of(node.ufl_element())):
            if family.short_name == "bT":
                return twins.setdefault((node, matrices), _twin(node, matrices))
        return _rebuilt(node, operands)

    def resolve(node: Any, *operands: Any) -> Any:
        if isinstance(node, ufl.classes.Conditional) and isinstance(operands[0], ufl.classes.EQ):
            entry, mark = operands[0].ufl_operands
            if isinstance(mark, ufl.classes.FloatValue) and mark.value() == MARK:
                (matrices,) = extract_coefficients(entry)
                return map_expr_dag(lambda inner, *parts: swap(inner, parts, matrices), operands[1])
        return _rebuilt(node, operands)

    if not any(
        isinstance(t, ufl.classes.FloatValue) and t.value() == MARK for t in traverse_unique_terminals(expression)
    ):
        return expression
    return map_expr_dag(resolve, expression)


def _rebuilt(node: Any, operands: tuple) -> Any:
    same = all(new is old for new, old in zip(operands, node.ufl_operands))
    return node if same else node._ufl_expr_reconstruct_(*operands)


class _WithIndex:
    """A context of translation in which the test function has another index."""

    def __init__(self, context: Any, index: gem.Index) -> None:
        self._context = context
        self.argument_multiindices = ((index,),)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._context, name)


def _translate(twin: Any, mt: ModifiedTerminal, context: Any) -> gem.Node:
    """The sum over j of the table of BDM's function j, times its coefficient."""
    matrices = context.coefficient(twin.matrices, mt.restriction)
    shape = context.create_element(twin.source.ufl_element()).index_shape
    j = gem.Index(extent=matrices.shape[1])
    matrices = gem.reshape(matrices, (1,), (j.extent,), shape)
    if isinstance(twin, ufl.Argument):
        # TSFC factors a form by the entries of tables with one running index, so the matrices are copied into such.
        node, component = context.argument_multiindices[twin.number()]
        columns = (gem.ListTensor([matrices[0, row, node, c] for row in range(j.extent)]) for c in range(shape[1]))
        coefficient = gem.Sum(*(gem.Delta(c, component) * column[j] for c, column in enumerate(columns)))
    else:
        i = tuple(gem.Index(extent=extent) for extent in shape)
        values = gem.Indexed(context.coefficient(twin.source, mt.restriction), i)
        coefficient = gem.IndexSum(gem.Product(gem.Indexed(matrices, (0, j, *i)), values), i)
    table = fem.translate_argument(ufl.Argument(twin.ufl_function_space(), 0), mt, _WithIndex(context, j))
    entry = gem.indices(len(table.shape))
    return gem.ComponentTensor(gem.IndexSum(gem.Product(gem.Indexed(table, entry), coefficient), (j,)), entry)


@wrap(fem, "extract_arguments")
def _arguments(ordinary: Callable, a: ufl.core.expr.Expr) -> list[ufl.Argument]:
    """The test and trial functions of an expression, among which a twin counts as its source."""
    found = extract_type(a, ufl.Argument)
    if not any(isinstance(argument, _Twin) for argument in found):
        return ordinary(a)
    sources = {argument.source if isinstance(argument, _Twin) else argument for argument in found}
    return sorted(sources, key=lambda argument: argument.number())


@wrap(fem, "compile_ufl")
def _compile_ufl(ordinary: Callable, expression: ufl.core.expr.Expr, *arguments: Any, **options: Any) -> Any:
    """Resolve the marks of an interpolation."""
    return ordinary(_with_twins(expression), *arguments, **options)


REWRITERS.append(_with_twins)  # an integrand loses its marks before its rule is chosen, as twins have no poles
fem.translate.register(_Twin, _translate)
