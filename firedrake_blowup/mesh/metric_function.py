"""A metric that is given in UFL, as a NumPy function of any points of any cells.

Firedrake evaluates an expression at the same reference points of every cell, and compiles a kernel for each set of
them. Probing needs other points in each cell. So the expression is split in two. Its *leaves*, such as coordinates,
Functions and their gradients, are smooth in a cell, and are held there as polynomials. The rest, with all its kinks
and narrow features, is compiled once, on an auxiliary mesh that has one cell for each point of a batch.
"""

from __future__ import annotations

from typing import Any

import numpy as np
import ufl
from firedrake import COMM_SELF, Function, UnitIntervalMesh, VectorFunctionSpace
from ufl.algorithms import extract_coefficients
from ufl.algorithms.apply_algebra_lowering import apply_algebra_lowering
from ufl.algorithms.apply_derivatives import apply_derivatives
from ufl.classes import BaseFormOperator, Coefficient, GeometricQuantity, Grad, ReferenceGrad, ReferenceValue

from ..internals.point_values import point_values
from ..parallel import gathered
from ..surface.polynomial_metric import just_inside, relative_size
from ..surface.shapes import barycentric, basis_at, lagrange, nodes_of, polynomial_shape
from .geometry import CellGeometry
from .sampled_metric import MAX_SAMPLING_DEGREE, PROBES

LEAVES = Coefficient, GeometricQuantity, Grad, ReferenceGrad, ReferenceValue, BaseFormOperator
RATIONAL_DEGREES = 12, MAX_SAMPLING_DEGREE
"""The degrees that are tried for leaves that are no polynomials, as on curved cells."""
HELD = 1e-11
"""A misfit below this is rounding."""
BATCH = 2**13
"""The number of cells of the auxiliary mesh."""


def _leaves(expression: Any) -> list[Any]:
    """The largest subexpressions that depend on the mesh directly, in an order that all ranks agree on."""
    seen = {}
    waiting = [expression]
    while waiting:
        if (node := waiting.pop()) not in seen:
            seen[node] = isinstance(node, LEAVES)
            waiting += [] if seen[node] else node.ufl_operands
    return [node for node, is_leaf in seen.items() if is_leaf]


class MetricFunction:
    """The entries 00, 01 and 11 of a metric in reference coordinates, on the cells of all ranks in their order.

    Making one is collective, and calling it is not.

    :arg geometry: the geometry of the mesh.
    :arg metric: a UFL tensor in the mesh's coordinates.
    """

    def __init__(self, geometry: CellGeometry, metric: Any) -> None:
        J = ufl.Jacobian(geometry.mesh)
        g = J.T * metric * J
        entries = apply_derivatives(apply_algebra_lowering(ufl.as_vector([g[0, 0], g[0, 1], g[1, 1]])))
        leaves = _leaves(entries)
        components = [leaf[index] if index else leaf for leaf in leaves for index in np.ndindex(leaf.ufl_shape)]

        points = UnitIntervalMesh(BATCH, comm=COMM_SELF)
        self._inputs = Function(VectorFunctionSpace(points, "DG", 0, dim=len(components)))
        self._outputs = Function(VectorFunctionSpace(points, "DG", 0, dim=3))
        stand_ins = iter(self._inputs)

        def stand_in(shape: tuple[int, ...]) -> Any:
            return ufl.as_tensor([stand_in(shape[1:]) for _ in range(shape[0])]) if shape else next(stand_ins)

        self._entries = ufl.replace(entries, {leaf: stand_in(leaf.ufl_shape) for leaf in leaves})

        degrees = [f.ufl_element().embedded_superdegree or 0 for f in extract_coefficients(metric)]
        least = min(max([1, *degrees]), MAX_SAMPLING_DEGREE)
        probes = barycentric(PROBES)
        for degree in least, *(degree for degree in RATIONAL_DEGREES if degree > least):
            nodes = just_inside(nodes_of(lagrange(degree)))
            x = np.vstack([nodes[:, 1:], PROBES])
            values = gathered(geometry.comm, point_values(geometry.mesh, ufl.as_vector(components), x))
            self._leaves = polynomial_shape(
                np.linalg.inv(basis_at(lagrange(degree), nodes)) @ values[:, : len(nodes)], degree
            )
            exact = self._evaluate(values[:, -len(probes) :])
            held = self._evaluate(self._leaves(np.arange(len(values)), np.tile(probes, (len(values), 1, 1))))
            self.misfits = relative_size(np.moveaxis(held - exact, 2, 0), np.moveaxis(exact, 2, 0))
            """For each cell, the relative error of the metric from holding its leaves as polynomials."""
            if self.misfits.max() < HELD:
                break
        self.degree = least
        """The highest degree of a Function in the metric."""

    def __call__(self, cells: np.ndarray, lam: np.ndarray) -> np.ndarray:
        """Evaluate the entries.

        :arg cells: the numbers of c cells.
        :arg lam: barycentric points in each. Shape (c, points, 3).
        :returns: the entries. Shape (c, points, 3).
        """
        return self._evaluate(self._leaves(cells, lam))

    def _evaluate(self, leaves: np.ndarray) -> np.ndarray:
        rows = leaves.reshape(-1, leaves.shape[-1])
        entries = np.empty((len(rows), 3))
        for start in range(0, len(rows), BATCH):
            batch = rows[start : start + BATCH]
            self._inputs.dat.data[: len(batch)] = batch
            entries[start : start + BATCH] = self._outputs.interpolate(self._entries).dat.data_ro[: len(batch)]
        return entries.reshape(*leaves.shape[:2], 3)
