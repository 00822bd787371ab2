"""The advection of a flux u with no divergence, by the upwind form of BDM.

Let omega be the vorticity in a cell, u_n the outward flux, u_t the component along an edge, and l the value of u_t
upstream of the edge. The form is D_u u = omega J u + grad |u|^2 / 2, with the gradient integrated by parts:

    N(u) v = integral over the cells of omega J u . v - |u|^2 div(v) / 2
           + integral over their edges of |u|^2 v_n / 2 + u_n (l - u_t) v_t.

On inner edges, N(u) u is the integral of |u_n| [u_t]^2 / 2. That holds for any quadrature rule, so advection never
adds energy. Where fluid enters the surface, l is the trace of the field in bT. The vorticity needs the metric alone,
and no connection.

Each term is a weight times three linear functions of the unknowns, two of u and one of v. The form, its derivative
and the transpose of that are thus the three partial derivatives of one sum.
"""

from __future__ import annotations

from collections import defaultdict
from functools import cached_property

import numpy as np
from mpi4py import MPI

from ..mesh.geometry import EDGE_SIDES, EDGE_TANGENTS, CellGeometry
from ..spaces.flux import EDGE_NORMALS, area_density, bdm_element, edge_rule, edge_sharing, in_frames
from ..surface.polynomial_metric import inner_products
from .unknowns import Unknowns, times

Values = dict[str, np.ndarray]
"""Linear functions of a field by name, each at the points of the cells or of their edges. Shape (cells, points)."""

COURANT = 1.4
"""An explicit step is stable to this many crossing times of a cell, divided by (r + 1)^1.5.

That is the least limit that the eigenvalues of uniform flows on regular grids give, at the degrees 1 to 8."""


class Advection:
    """The tables and the terms of N on a mesh."""

    def __init__(self, unknowns: Unknowns) -> None:
        self.unknowns = unknowns
        geometry = unknowns.geometry
        rule = unknowns.rule
        self.edge_points = size = 3 * unknowns.degree // 2 + 1
        """How many points each edge has."""
        x, edge_weights = edge_rule(size)
        edge_weights = np.tile(edge_weights, 3)
        tangents = np.repeat(EDGE_TANGENTS, size, axis=0)
        self.edges = edge_sharing(geometry, size)
        self.valence = self.edges.sum(1)

        on_edges = bdm_element(unknowns.degree).tabulate(0, x)[0, 0]
        outward = np.einsum("jap,pa->jp", on_edges, np.repeat(EDGE_SIDES[:, None] * EDGE_NORMALS, size, axis=0))
        self._cell_table = np.hstack([rule.values, *rule.slopes.swapaxes(0, 1)]).swapaxes(0, 1).copy()
        """u_0, u_1 and their derivatives along each axis, in reference components. Shape (6, functions, points)."""
        self._edge_table = np.array([on_edges[:, 0], on_edges[:, 1], outward])

        # The covector of u is G u, and omega is its curl over the area density.
        area = unknowns.density
        g, dg = unknowns.metric, unknowns.metric_slopes
        G = g / area
        dG = (dg - g[:, None] * (g[2] * dg[0] + g[0] * dg[2] - 2 * g[1] * dg[1]) / (2 * area**2)) / area
        self._vorticity = np.array([dG[1, 0] - dG[0, 1], dG[2, 0] - dG[1, 1], G[1], G[2], -G[0], -G[1]]) / area
        self._squares = g / area**2

        g = geometry.first_form(x)[0]
        lengths = np.sqrt(inner_products(g, tangents, tangents))
        self._along = np.array([inner_products(g, axis, tangents) for axis in np.eye(2)]) / lengths
        self._entry = self._entering_trace(x)
        self._along /= area_density(g)

        kinetic = -rule.weights * self._squares / 2
        self._terms: list[tuple[np.ndarray, tuple[str, str, str]]] = [
            (rule.weights, ("vorticity", "u0", "u1")),
            (-rule.weights, ("vorticity", "u1", "u0")),
            (kinetic[0], ("u0", "u0", "divergence")),
            (2 * kinetic[1], ("u0", "u1", "divergence")),
            (kinetic[2], ("u1", "u1", "divergence")),
            (edge_weights, ("flux", "jump", "along")),
            (edge_weights / 2, ("along", "along", "flux")),
        ]
        if len(self._entry[0]):  # on inner edges this term cancels
            self._terms.append(((self.valence == 1) * edge_weights / (2 * lengths**2), ("flux", "flux", "flux")))

    def _entering_trace(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The cells on the boundary, and their matrices from the unknowns to the u_t of bT on the boundary."""
        unknowns = self.unknowns
        cells = np.flatnonzero((self.valence == 1).any(axis=1))
        own = area_density(CellGeometry.first_form(unknowns.geometry, x, cells)[0])
        factors = self._along[:, cells] * unknowns.signs[cells] * (self.valence[cells] == 1) / own
        table = unknowns.scalar.tabulate(0, x)[0, 0].T
        matrices = in_frames(np.concatenate(factors[..., None] * table, axis=2), unknowns.frames[cells])
        return cells, matrices @ unknowns.to_nodes[cells]

    def values(self, x: np.ndarray) -> Values:
        """The functions of a field that each cell knows for itself, which is all but the jump."""
        w = self.unknowns.signs * x[:, self.unknowns.flux]
        inside = w @ self._cell_table
        e0, e1, flux = w @ self._edge_table
        return {
            "u0": inside[0],
            "u1": inside[1],
            "vorticity": np.einsum("mcq,mcq->cq", self._vorticity, inside),
            "divergence": inside[2] + inside[5],
            "flux": flux,
            "along": self._along[0] * e0 + self._along[1] * e1,
        }

    def load(self, factors: Values) -> np.ndarray:
        """The transpose of :meth:`values`."""
        cell, edge = self._cell_table.mT, self._edge_table.mT
        total = factors["u0"] @ cell[0] + factors["u1"] @ cell[1] + factors["flux"] @ edge[2]
        total += np.sum((self._along * factors["along"]) @ edge[:2], axis=0)
        if "divergence" in factors:
            total += factors["divergence"] @ (cell[2] + cell[5])
        if "vorticity" in factors:
            total += np.sum((self._vorticity * factors["vorticity"]) @ cell, axis=0)
        load = self.unknowns.zeros()
        load[:, self.unknowns.flux] = self.unknowns.signs * total
        return load

    def partial(self, *slots: tuple[Values | None, Values | None, Values | None]) -> Values:
        """The derivatives of the sum of all terms by the one slot that is None, added over some triples of slots."""
        factors: Values = defaultdict(float)  # type: ignore[arg-type]
        for given in slots:
            open_slot = [values is None for values in given].index(True)
            for weight, names in self._terms:
                a, b = (values[name] for values, name in zip(given, names) if values is not None)
                factors[names[open_slot]] += weight * a * b
        return factors


class Advected:
    """N at one field, with its derivatives there. All methods are collective.

    :arg x: the field.
    """

    def __init__(self, advection: Advection, x: np.ndarray) -> None:
        self.advection = advection
        self.unknowns = advection.unknowns
        self._values = advection.values(x)
        self._leaving = (1 + np.sign(self._values["flux"])) / 2
        self._add_jump(self._values, x)

    def _add_jump(self, values: Values, x: np.ndarray) -> Values:
        """Add l - u_t to the values of a field x."""
        upstream = self._leaving * values["along"]
        cells, matrices = self.advection._entry
        if len(cells):
            upstream[cells] += (1 - self._leaving[cells]) * times(matrices, x[cells, self.unknowns.velocity])
        values["jump"] = self.advection.edges.sum(upstream) - values["along"]
        return values

    @cached_property
    def load(self) -> np.ndarray:
        """N(u)."""
        return self.advection.load(self.advection.partial((self._values, self._values, None)))

    def _changed(self, change: Values) -> np.ndarray:
        return self.advection.load(self.advection.partial((change, self._values, None), (self._values, change, None)))

    def tangent(self, change: np.ndarray) -> np.ndarray:
        """The derivative of N in the direction of a field."""
        return self._changed(self._add_jump(self.advection.values(change), change))

    def adjoint(self, v: np.ndarray) -> np.ndarray:
        """The derivative of N(u) v by u."""
        advection = self.advection
        test = advection.values(v)
        factors = advection.partial((None, self._values, test), (self._values, None, test))
        upstream = advection.edges.sum(factors["jump"])
        factors["along"] += self._leaving * upstream - factors["jump"]
        load = advection.load(factors)
        cells, matrices = advection._entry
        load[cells, self.unknowns.velocity] += times(matrices.mT, ((1 - self._leaving) * upstream)[cells])
        return load

    def jacobian(self, linear: np.ndarray, viscosity: float, inertia: float) -> np.ndarray:
        """Cell matrices plus ``inertia`` times the derivative of N, with l as further unknowns on the edges.

        These couple a cell to its neighbours, so that the cells can still be condensed.
        """
        advection, unknowns = self.advection, self.unknowns
        size = unknowns.size
        points = self._leaving.shape[1]
        entering = 1 - self._leaving  # elsewhere l is the cell's own u_t: to say so keeps each cell's matrix regular
        K = np.pad(linear, ((0, 0), (0, points), (0, points)))
        for column, unit in enumerate(np.eye(size)[unknowns.flux]):
            change = advection.values(unit[None])
            K[:, :size, column] += inertia * self._changed(change | {"jump": -entering * change["along"]})
            K[:, size:, column] = -self._leaving * change["along"]
        rest = advection.values(np.zeros((1, size)))
        for column, unit in enumerate(np.eye(points), size):
            K[:, :size, column] = inertia * self._changed(rest | {"jump": entering * unit})
            K[:, column, column] = 1 / advection.valence[:, column - size]
        cells, matrices = advection._entry
        K[cells, size:, unknowns.velocity] -= entering[cells, :, None] * matrices
        # The equations of l get the size of the viscous and the advective terms on an edge.
        K[:, size:] *= (viscosity + inertia * abs(self._values["flux"]) / advection.edge_points)[..., None]
        return K

    def time_scales(self, viscosity: float) -> tuple[float, float]:
        """The longest explicit step that is stable in every cell, and the time in which the flow crosses a node.

        Viscosity keeps a step of viscosity / |u|^2 stable however small a cell is, but the gradient of the flux can
        exceed that of u by the cell's aspect ratio. The second time weighs each cell by its energy, so a few thin cells
        do not shorten it.
        """
        unknowns = self.unknowns
        u0, u1 = self._values["u0"], self._values["u1"]
        g00, g01, g11 = self.advection._squares
        squares = np.max((g00 * u0 + 2 * g01 * u1) * u0 + g11 * u1 * u1, axis=1)
        crossings = np.max(np.maximum(np.maximum(abs(u0), abs(u1)), abs(u0 + u1)) / unknowns.density, axis=1)
        stretches = np.maximum(unknowns.aspects, 1) ** 2
        rates = np.minimum(crossings * (unknowns.degree + 1) ** 1.5 / COURANT, squares * stretches / viscosity)
        energies = squares * unknowns.geometry.areas
        fastest = unknowns.comm.allreduce(rates.max(initial=0) if np.isfinite(energies).all() else np.inf, MPI.MAX)
        weighted, total = unknowns.comm.allreduce(np.array([energies @ crossings, energies.sum()]))
        if fastest == np.inf:
            return 0, 0
        return (1 / fastest, total / (unknowns.degree * weighted)) if fastest and weighted else (np.inf, np.inf)
