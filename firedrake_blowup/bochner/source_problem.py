"""The source problem (Bochner + c) u = f with u = g on the Dirichlet boundary, and its derivatives.

With the stiffness A and the mass M, the coefficients x of u satisfy

    x = lift(g)                on the boundary,
    (A + c M) x = load(f)      at the unknowns.

The matrix is symmetric, so the adjoint problem has the same factorisation. For a functional J with dJ/dx = b,
let (A + c M) y = b at the unknowns and y = 0 on the boundary. Then

    dJ = y . load(df) + (b - (A + c M) y) . lift(dg) - dc y . M x.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from firedrake import Function
from firedrake.petsc import PETSc

from ..adjoint import taping
from ..adjoint.taping import product
from ..internals import cell_nodes
from ..spaces.tangent_space import TangentSpace


@dataclass
class SourceProblem(taping.Operation):
    """The map from the interpolants of f and g, and from c if a control can change it, to u."""

    name = "BochnerLaplacian.solve"

    space: TangentSpace
    free: np.ndarray
    """Which owned coefficients are unknowns."""
    cell_masses: np.ndarray
    """From the values of f at the nodes of each cell to its loads. Shape (cells, nodes, nodes)."""
    stiffness: PETSc.Mat
    mass: PETSc.Mat
    solve_load: Callable[[np.ndarray, float], np.ndarray]
    """Takes a load and c, and solves with zero boundary values."""
    c: Any

    def solve(self, f: Any, boundary_values: Any) -> Function:
        """The solution for two UFL vectors, of which the second may be None. pyadjoint records it."""
        inputs = [self._interpolant(f), self._interpolant(boundary_values, zero=boundary_values is None)]
        self.linear = not taping.is_variable(self.c)
        if self.linear:
            self.c = taping.number(self.c, "c")
        else:
            taping.number(self.c, "c")  # which refuses one that varies in space
            inputs.append(taping.real_function(self.c, self.space.mesh))
        return taping.run(self, inputs, [self.space.geometry.snapshot])[0]

    def _interpolant(self, expression: Any, zero: bool = False) -> Function:
        host = self.space.host
        if zero:
            return Function(host)
        if getattr(expression, "ufl_shape", None) != host.value_shape:
            raise ValueError(f"expected a UFL vector expression of shape {host.value_shape}")
        if isinstance(expression, Function) and expression.function_space() == host:
            return expression
        return Function(host).interpolate(taping.with_constants_frozen(expression))

    def _shift(self, inputs: Sequence[Function]) -> float:
        return self.c if self.linear else float(inputs[2])

    def _apply(self, x: np.ndarray, c: float) -> np.ndarray:
        """(A + c M) x."""
        return product(self.stiffness, x) + c * product(self.mass, x)

    def _coefficients(self, field: Function) -> np.ndarray:
        """A coefficient that several nodes share takes the mean of their values."""
        return self.space.load(self.space.values_of(field)) / self.space.slots.reduce(1)

    def _solution(self, f: Function, g: Function, c: float, more_load: np.ndarray | float = 0) -> Function:
        space = self.space
        load = space.load(np.einsum("cij,cj->ci", self.cell_masses, space.values_of(f))) + more_load
        lift = ~self.free * self._coefficients(g)
        return space.field(space.cell_values(lift + self.solve_load(load - self._apply(lift, c), c)))

    def evaluate(self, inputs: Sequence[Function]) -> list[Function]:
        return [self._solution(inputs[0], inputs[1], self._shift(inputs))]

    def tangent(
        self, inputs: Sequence[Function], outputs: Sequence[Function], changes: Sequence[Function]
    ) -> list[Function]:
        shift_load = 0 if self.linear else -float(changes[2]) * product(self.mass, self._coefficients(outputs[0]))
        return [self._solution(changes[0], changes[1], self._shift(inputs), shift_load)]

    def adjoint(
        self, inputs: Sequence[Function], outputs: Sequence[Function], loads: Sequence[np.ndarray]
    ) -> list[np.ndarray | float]:
        space = self.space
        c = self._shift(inputs)
        b = product(space.prolongation, loads[0], transposed=True)
        y = self.solve_load(b, c)
        by_f = np.einsum("cji,cj->ci", self.cell_masses.conj(), space.cell_values(y))
        by_g = space.cell_values(~self.free * (b - self._apply(y, c)) / space.slots.reduce(1))
        by_c = -space.comm.allreduce(y @ product(self.mass, self._coefficients(outputs[0])))
        return [self._on_vectors(by_f), self._on_vectors(by_g), by_c]

    def _on_vectors(self, loads: np.ndarray) -> np.ndarray:
        """The transpose of ``space.values_of``: from complex loads at the nodes to loads on the vectors in space."""
        space = self.space
        coframes = space.geometry.coframes(space.points)[..., : space.mesh.geometric_dimension]
        result = np.zeros((loads.size, coframes.shape[-1]))
        result[cell_nodes(space.host)] = (loads.conj()[..., None] * coframes).real
        return result
