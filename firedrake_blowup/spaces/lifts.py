"""The lift of a functional: the finite element function that represents it in an L2 inner product."""

from __future__ import annotations

from typing import Any

import numpy as np
from firedrake import Cofunction, Function
from firedrake.functionspaceimpl import WithGeometry

from ..parallel import Sharing
from ..solvers.linear import linear_solver, solve_checked
from ..solvers.pencil import Pencil
from .cell_assembly import summed


def summed_loads(V: WithGeometry, nodes: Sharing, loads: np.ndarray) -> Cofunction:
    """Sum the load vectors of the cells into a functional.

    :arg V: the test space.
    :arg nodes: the nodes of ``V`` in each owned cell.
    :arg loads: the value on each basis function of each cell, of shape (cells, nodes).
    """
    result = Cofunction(V.dual())
    result.dat.data_wo[:] = nodes.reduce(loads)
    return result


def lifted(
    functional: Cofunction, nodes: Sharing, masses: np.ndarray, on_boundary: np.ndarray, boundary_values: Any = None
) -> Function:
    """Solve (u, v) = functional(v) for all test functions v. All ranks must call it together.

    :arg functional: the right-hand side.
    :arg nodes: the nodes of its space in each owned cell.
    :arg masses: the matrix of the inner product on each cell, of shape (cells, nodes, nodes).
    :arg on_boundary: whether each node of each cell lies on the boundary.
    :arg boundary_values: u on the boundary, in UFL. If they are given, only the v that vanish there are tested.
    :returns: u.
    """
    V = functional.function_space().dual()
    M = summed(nodes, masses)
    result = Function(V)
    free = np.ones(nodes.owned, dtype=bool)
    if boundary_values is not None:
        free = nodes.reduce(on_boundary) == 0
        result.interpolate(boundary_values).dat.data[free] = 0
    with result.dat.vec_ro as known:
        load = functional.dat.data_ro - (M @ known).array_r
    result.dat.data[free] = solve_checked(linear_solver(Pencil.submatrix(M, free), "definite"), load[free])
    return result
