"""Interpolation from and into blow-up elements.

The two cells of an edge each give a value to its nodes. On a bent surface these differ even for a smooth expression, as
each cell projects onto its own plane. Firedrake keeps the value of the last cell, which depends on the partition, but
its adjoint takes the mean. Here the interpolation and its matrix A take the mean too, so that::

    c(interpolate(f)) = adjoint(c)(f) = c^T A f      for each cofunction c.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from types import SimpleNamespace
from typing import Any

import numpy as np
from firedrake import Function, FunctionSpace, MeshGeometry, TensorFunctionSpace, interpolate, interpolation
from firedrake.functionspaceimpl import WithGeometry
from pyop2 import op2
from ufl.algorithms import extract_arguments, extract_coefficients
from ufl.classes import Coargument
from ufl.domain import extract_domains
from ufl.duals import is_dual

from fiat_blowup.families import blowup_degree, blowup_parts, tangent_parts

from .hooks import run_checks
from .meshes import has_cell_orientations, has_our_orientations
from .submeshes import check_same_place, check_same_side, is_contravariant
from .wrapping import wrap

Steps = tuple[Callable, ...]


@wrap(interpolation, "_build_interpolation_callables")
def _build(ordinary: Callable, expr: Any, tensor: Any, access: Any, subset: Any = None, bcs: Any = None) -> Steps:
    if not isinstance(expr, interpolation.Interpolate):
        return ordinary(expr, tensor, access, subset, bcs)
    dual, operand = expr.argument_slots()
    V = dual.function_space().dual()
    target = V.mesh()
    sources = extract_domains(operand)
    source = sources[0] if len(sources) == 1 else target
    elements = [f.ufl_element() for f in (dual, *extract_arguments(operand), *extract_coefficients(operand))]
    if not (blowup_degree(elements) or has_our_orientations(source)):
        return ordinary(expr, tensor, access, subset, bcs)

    check = partial(run_checks, expr)
    check()
    if source is not target and any(map(is_contravariant, elements)):
        check_same_place(target, source)
    if source is not target and tangent_parts(V.ufl_element()):
        return check, *_through_values(ordinary, expr, tensor, access, subset)
    if source is not target and is_contravariant(V.ufl_element()):
        check_same_side(target, source)  # as the kernel takes the source's orientations for both
    if not sources and any(part.mapping() != "identity" for part in blowup_parts(V.ufl_element())):
        expr = expr._ufl_expr_reconstruct_(_one(target) * operand)

    with _orientations_seen_from(target, source):
        shared = blowup_degree([V.ufl_element()]) and not V.finat_element.is_dg()
        if not (shared and access is op2.WRITE and isinstance(dual, Coargument)):
            return check, *ordinary(expr, tensor, access, subset, bcs)
        build = partial(ordinary, expr, subset=subset, bcs=bcs)
        if subset is None and "blowup_shares" not in vars(V.topological):
            V.topological.blowup_shares = _shares(V, None)
        shares = V.topological.blowup_shares if subset is None else _shares(V, subset)
        if isinstance(tensor, op2.Mat):
            return check, *_mean_matrix(build, tensor, shares, is_dual(expr.arguments()[0]))
        return check, *_mean_values(build, tensor, shares)


def _through_values(ordinary: Callable, expr: Any, tensor: Any, access: Any, subset: op2.Subset | None) -> Steps:
    """Interpolate onto a submesh's broken values first, as TSFC cannot give an element the shape of another mesh."""
    dual, operand = expr.argument_slots()
    if extract_arguments(operand):
        raise NotImplementedError(
            "the interpolation into tangent fields on a related mesh has no matrix and no adjoint: "
            "interpolate into bDG there first"
        )
    V = dual.function_space().dual()
    values = Function(TensorFunctionSpace(V.mesh(), "bDG", blowup_degree([V.ufl_element()]), shape=V.value_shape))
    first = _build(ordinary, interpolate(operand, values.function_space()), values.dat, op2.WRITE, subset)
    return *first, *_build(ordinary, expr._ufl_expr_reconstruct_(values), tensor, access, subset)


def _one(mesh: MeshGeometry) -> Function:
    """A factor that puts the coordinate element into the cache key of an expression that has no mesh.

    Without it, the kernel that takes a Constant into a Piola-mapped element on flat cells is reused on curved ones.
    """
    one = Function(FunctionSpace(mesh, "DG", 0))
    one.dat.data_wo_with_halos[:] = 1
    return one


@contextmanager
def _orientations_seen_from(target: MeshGeometry, source: MeshGeometry) -> Iterator[None]:
    """Make a loop over points, or over the cells of a submesh, read the orientation of the source's cell.

    Left alone, it reads that of cell i for item i, and so reverses about half the values of a contravariant field.
    """
    if source is target or not has_cell_orientations(source) or source.extruded:
        yield
        return
    cells = interpolation.get_interp_node_map(source, target, FunctionSpace(source, "DG", 0))
    flips = SimpleNamespace(dat=source.cell_orientations().dat, cell_node_map=lambda: cells)
    source.cell_orientations = lambda: flips
    try:
        yield
    finally:
        del source.cell_orientations


def _shares(V: WithGeometry, subset: op2.Subset | None) -> op2.Dat:
    """For each node, 1 over the number of cells that give it a value on all ranks, or 0 if none does."""
    cells = V.cell_node_map().values[slice(None) if subset is None else subset.owned_indices]
    shares = V.make_dat()
    np.add.at(shares.data_with_halos, cells, 1)
    shares.local_to_global_begin(op2.INC)
    shares.local_to_global_end(op2.INC)
    np.reciprocal(shares.data, out=shares.data, where=shares.data > 0)
    return shares


def _mean_values(build: Callable, tensor: op2.Dat, shares: op2.Dat) -> Steps:
    sums = op2.Dat(tensor.dataset)

    def divide() -> None:
        np.multiply(sums.data_ro, shares.data_ro, out=tensor.data, where=shares.data_ro > 0, casting="unsafe")

    return sums.zero, *build(sums, op2.INC), divide


def _mean_matrix(build: Callable, tensor: op2.Mat, shares: op2.Dat, by_rows: bool) -> Steps:
    def divide() -> None:
        with shares.vec_ro as vector:
            tensor.handle.diagonalScale(**{"L" if by_rows else "R": vector})

    return tensor.zero, *build(_Summed(tensor), op2.WRITE), tensor.assemble, divide


class _Summed:
    """A matrix that adds what it is given. Firedrake lets an interpolation only overwrite one."""

    def __init__(self, matrix: op2.Mat) -> None:
        self.matrix = matrix
        self.handle = matrix.handle

    def __call__(self, access: Any, *arguments: Any, **options: Any) -> Any:
        return self.matrix(op2.INC, *arguments, **options)
