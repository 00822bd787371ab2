"""Solving the linear systems of a flow, by static condensation.

Each cell eliminates its inner velocities and all of its pressure but the constant. What remains is

    [[A, G], [G', 0]]

on the unknowns of the edges and on one pressure for each cell, where G holds the net fluxes. Rows and columns are
scaled, so that neither the units nor the viscosity matter to the solver. By default that is a sparse factorisation.
With ``pc_type`` ``fieldsplit`` it is GMRES with a block triangular preconditioner.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from firedrake import ConvergenceError
from firedrake.petsc import PETSc

from ..parallel import count, first_number, free_unused, sparse_matrix
from ..solvers.linear import linear_solver
from ..spaces.assembly import batches
from ..spaces.cell_assembly import summed
from ..spaces.flux import edge_sharing
from .boundary import FlowBoundary
from .preconditioners import SchurPC, TangentPC, vertex_fields
from .unknowns import times

FIELD_SPLIT = {
    "ksp_type": "gmres",
    "ksp_gmres_restart": 100,
    "ksp_max_it": 1000,
    "ksp_rtol": 1e-10,
    "ksp_pc_side": "right",
    "pc_fieldsplit_type": "schur",
    "pc_fieldsplit_schur_fact_type": "upper",
    **{f"fieldsplit_{i}_{key}": value for i in (0, 1) for key, value in (("ksp_type", "preonly"), ("pc_type", "none"))},
}
"""The two blocks that are left with no preconditioner get ours."""
NUDGE = {"factor": 1e-4, "fieldsplit": 1.0}
"""The friction, in units of the viscosity over the area, that makes a matrix with rigid motions regular."""
ACCURACY = 1e-10
"""An iteration stops at a correction of this share of the velocity."""
ROUNDING = 1e-13
"""The share of the pressure's gradient that rounding leaves to move the fluid."""
STALLED = 1e4
"""A correction that will not fall, but is within this factor of those, is the rounding error of thin cells."""
THIN = 50
"""A solve loses digits as the cube of the cells' aspect ratio, so beyond this one an iteration refines it."""
MAX_REFINEMENTS = 200


class RigidMotion(NamedTuple):
    """A field that nothing resists, of norm 1, and the load that gives the inner product with it."""

    field: np.ndarray
    load: np.ndarray


class Solvers(NamedTuple):
    """What all the linear systems of one flow share."""

    boundary: FlowBoundary
    parameters: dict
    """PETSc's options, as a flat dictionary."""
    prefix: str | None
    """The prefix of further options in PETSc's database."""
    iterations: list[int]
    """Each solve appends its number of iterations."""


class StokesSystem:
    """A solver for the sum of some cell matrices, on the unknowns that are not fixed.

    :arg K: the cell matrices of all terms but the viscous one. Any unknowns after those of the flow belong to the
        three edges in turn.
    :arg viscosity: the factor of that term.
    :arg damping: that of the mass in K.
    :arg symmetric: whether K is.
    :arg rigid: motions that the solution is orthogonal to, and along which the equations need not hold.
    """

    def __init__(
        self,
        solvers: Solvers,
        K: np.ndarray,
        viscosity: float,
        damping: float,
        symmetric: bool,
        rigid: Sequence[RigidMotion] = (),
    ) -> None:
        self.solvers = solvers
        self.unknowns = unknowns = solvers.boundary.unknowns
        self.K = K
        self.viscosity = viscosity
        self.damping = damping
        self._refines = bool(rigid) or count(unknowns.comm, unknowns.aspects > THIN) > 0
        free_unused(unknowns.comm)
        further = np.arange(unknowns.size, K.shape[1]).reshape(3, (K.shape[1] - unknowns.size) // 3)
        self._outer = np.hstack([unknowns.across, unknowns.along, further]).ravel()
        self._inner = np.setdiff1d(np.arange(unknowns.size), [*self._outer, unknowns.pressure.start])
        self._edges = edge_sharing(unknowns.geometry, len(self._outer) // 3)

        method = "fieldsplit" if solvers.parameters.get("pc_type") == "fieldsplit" else "factor"
        friction = NUDGE[method] * viscosity / unknowns.geometry.area if rigid else 0
        inner, outer = len(self._inner), len(self._outer)
        self._lift = np.empty((len(K), inner, outer))
        self._eliminate = np.empty((len(K), inner + outer, inner))
        condensed = np.empty((len(K), outer, outer))
        for cells in batches(K):
            condensed[cells] = self._condensed(cells, friction)
        blocks = self._assembled(condensed, K[:, self._outer, unknowns.pressure.start])
        del condensed
        matrix = PETSc.Mat().createNest(blocks, comm=unknowns.comm)
        if method == "fieldsplit":
            self._solver = linear_solver(matrix, "general", solvers.parameters, solvers.prefix, defaults=FIELD_SPLIT)
            self._precondition()
        else:
            kind = "symmetric" if symmetric and not solvers.parameters and solvers.prefix is None else "general"
            self._solver = linear_solver(matrix.convert("aij"), kind, solvers.parameters, solvers.prefix)
        self._solution, self._load = self._solver.getOperators()[0].createVecs()

        self._constraints = [self._padded(motion.load) for motion in rigid]
        self._images = np.array([self._inverse(load) for load in self._constraints])
        self._gram = np.array([[unknowns.dot(load, image) for image in self._images] for load in self._constraints])

    def _condensed(self, cells: slice, friction: float) -> np.ndarray:
        """Eliminate the inner unknowns of some cells, with some more friction, and return what remains on the edges."""
        inner, outer = self._inner, self._outer
        unknowns = self.unknowns
        velocity, L = unknowns.velocity, unknowns.to_nodes[cells]
        S = self.viscosity * unknowns.strain.stiffness[cells]
        K = self.K[cells].copy()
        K[:, unknowns.flux, unknowns.flux] += friction * unknowns.mass[cells]
        whole = K.copy()
        whole[:, velocity, velocity] += L.mT @ S @ L
        inside = whole[:, inner[:, None], inner]
        velocities = np.count_nonzero(inner < unknowns.pressure.start)
        scales = abs(inside.diagonal(axis1=1, axis2=2)[:, :velocities]) ** -0.5
        pressure_scales = 1 / np.linalg.norm(inside[:, velocities:, :velocities] * scales[:, None], axis=2)
        scales = np.hstack([scales, pressure_scales])[..., None]
        inside *= scales * scales.mT
        to_edges = whole[:, outer[:, None], inner]
        # On thin cells, products with an inverse would lose twice as many digits as these solves do.
        self._lift[cells] = -scales * np.linalg.solve(inside, scales * whole[:, inner[:, None], outer])
        rows = np.hstack([np.broadcast_to(np.eye(len(inner)), inside.shape), -to_edges])
        self._eliminate[cells] = (scales * np.linalg.solve(inside.mT, scales * rows.mT)).mT

        # As a product of the extensions into the cell, the Schur complement feels their errors only to second order.
        trial, test = np.zeros((2, *K.shape[:2], len(outer)))
        trial[:, outer] = test[:, outer] = np.eye(len(outer))
        trial[:, inner], test[:, inner] = self._lift[cells], self._eliminate[cells, len(inner) :].mT
        return test.mT @ K @ trial + (L @ test[:, velocity]).mT @ S @ (L @ trial[:, velocity])

    def _assembled(self, A: np.ndarray, G: np.ndarray) -> list[list[PETSc.Mat]]:
        """The scaled blocks. A fixed unknown has the scale 0, and the row of the identity."""
        unknowns, edges = self.unknowns, self._edges
        comm = unknowns.comm
        fixed = self._padded(self.solvers.boundary.fixed)
        self._scales = ~fixed[:, self._outer] / np.sqrt(edges.sum(abs(A.diagonal(axis1=1, axis2=2))))
        self._gradient = G = G * self._scales
        pinned = fixed[:, unknowns.pressure.start]
        self._pressure_scales = ~pinned / np.where(pinned, 1, np.linalg.norm(G, axis=1))
        G *= self._pressure_scales[:, None]
        A *= self._scales[:, :, None] * self._scales[:, None]
        np.einsum("cii->ci", A)[...] += fixed[:, self._outer]

        numbers = edges.numbers
        self._cells = cells = first_number(comm, unknowns.cells) + np.arange(unknowns.cells)[:, None]
        sizes = edges.owned, unknowns.cells
        return [
            [
                summed(edges, A),
                sparse_matrix(comm, sizes, numbers, cells, G),
            ],
            [sparse_matrix(comm, sizes[::-1], cells, numbers, G), self._diagonal(-1.0 * pinned)],
        ]

    def _diagonal(self, values: np.ndarray) -> PETSc.Mat:
        """A diagonal matrix on the pressures of the cells."""
        return sparse_matrix(self.unknowns.comm, (len(values), len(values)), self._cells, self._cells, values[:, None])

    def _precondition(self) -> None:
        """Give our preconditioners to the blocks that have none."""
        unknowns, edges = self.unknowns, self._edges
        comm, viscosity, damping = unknowns.comm, self.viscosity, self.damping
        velocity, pressure = (block.getPC() for block in self._solver.getPC().getFieldSplitSubKSP())
        if velocity.getType() == "none":
            own = self._outer < unknowns.size
            scales = np.divide(1, self._scales * edges.sum(1), where=self._scales > 0, out=np.zeros(self._scales.shape))
            nodes = unknowns.strain.nodes
            entries = scales[:, own, None] * unknowns.from_nodes[:, self._outer[own]]
            traces = sparse_matrix(
                comm, (edges.owned, nodes.owned), edges.numbers[:, own, None], nodes.numbers[:, None], entries
            )
            _use(velocity, TangentPC(traces @ vertex_fields(unknowns.V)))
        if pressure.getType() == "none":
            # Two cells are joined by the inverse of the mass of their edge's net flux.
            pinned = self._pressure_scales == 0
            mass = self._diagonal(self._pressure_scales**2 * unknowns.geometry.areas + pinned * 2 * viscosity)
            means = np.isin(self._outer, unknowns.rule.mean_fluxes)
            lumped = np.ones(self._scales.shape)
            lumped[:, means] = unknowns.mass[:, unknowns.rule.mean_fluxes, unknowns.rule.mean_fluxes]
            weights = self._gradient / np.where(self._scales > 0, self._scales, 1) / np.sqrt(edges.sum(lumped))
            gradient = sparse_matrix(comm, (edges.owned, unknowns.cells), edges.numbers, self._cells, weights)
            laplacian = gradient.transposeMatMult(gradient) + self._diagonal(pinned * damping)
            _use(pressure, SchurPC(mass, viscosity, laplacian, damping))

    def _padded(self, x: np.ndarray) -> np.ndarray:
        missing = self.K.shape[1] - x.shape[1]
        return np.pad(x, ((0, 0), (0, missing))) if missing else x

    def _inverse(self, load: np.ndarray) -> np.ndarray:
        """The solution of the system that was factored, which is 0 at the fixed unknowns."""
        inner, outer, edges = self._inner, self._outer, self._edges
        mean = self.unknowns.pressure.start
        eliminated = times(self._eliminate, load[:, inner])
        on_edges = edges.reduce(self._scales * (load[:, outer] + eliminated[:, len(inner) :]))
        self._load.array[:] = np.concatenate([on_edges, self._pressure_scales * load[:, mean]])
        self._solver.solve(self._load, self._solution)
        self.solvers.iterations.append(self._solver.getIterationNumber())
        if (reason := self._solver.getConvergedReason()) < 0:
            raise ConvergenceError(
                f"the linear solver failed after {self.solvers.iterations[-1]} iterations, with PETSc's reason "
                f"{reason}. Where advection dominates a steady flow, take the direct solver"
            )
        solution = self._solution.array_r
        x = np.empty(load.shape)
        x[:, outer] = on_edges = self._scales * edges.read(solution[: edges.owned])
        x[:, inner] = eliminated[:, : len(inner)] + times(self._lift, on_edges)
        x[:, mean] = self._pressure_scales * solution[edges.owned :]
        return x

    def residual(self, load: np.ndarray, x: np.ndarray) -> np.ndarray:
        """A load less that of all terms at a field x."""
        x = self._padded(x)
        return self._padded(load) - times(self.K, x) - self.viscosity * self.unknowns.viscous(x)

    def solve(self, load: np.ndarray, given: np.ndarray | None = None) -> np.ndarray:
        """The solution for a load, with any further unknowns of K at its end.

        :arg given: a field with the values of the fixed unknowns, or None for 0.
        :raises ConvergenceError: if the solver fails.
        """
        x = self.approximate(load, given)
        if not self._refines:
            return x
        last = np.inf
        for _ in range(MAX_REFINEMENTS):
            correction = self.approximate(self.residual(load, x))
            x += correction
            size, tolerance = self.unknowns.norm(correction), self.tolerance(x)
            if size <= tolerance or last <= size <= STALLED * tolerance:
                return x
            if not size < last:
                break
            last = size
        raise ConvergenceError(
            "the linear system is too ill-conditioned: take the direct solver, and a mesh without its thinnest cells"
        )

    def approximate(self, load: np.ndarray, given: np.ndarray | None = None) -> np.ndarray:
        """:meth:`solve` with no refinement, for a caller that iterates."""
        x = self._inverse(self._padded(load) if given is None else self.residual(load, given))
        if given is not None:
            x += self._padded(given)
        return self._constrained(x) if self._constraints else x

    def tolerance(self, x: np.ndarray) -> float:
        """The norm below which a correction of a solution counts as 0."""
        unknowns = self.unknowns
        area = unknowns.geometry.area
        means = x[:, unknowns.pressure.start]
        pressure = (unknowns.dot(means, means * unknowns.geometry.areas) / area) ** 0.5
        return ACCURACY * unknowns.norm(x) + ROUNDING * pressure / (self.damping + self.viscosity / area)

    def _constrained(self, x: np.ndarray) -> np.ndarray:
        """x, less the response to the multiples of the constraints that make it orthogonal to the rigid motions."""
        multipliers = np.linalg.solve(self._gram, [self.unknowns.dot(load, x) for load in self._constraints])
        return x - np.tensordot(multipliers, self._images, 1)


def _use(pc: PETSc.PC, context: object) -> None:
    pc.setType("python")
    pc.setPythonContext(context)
