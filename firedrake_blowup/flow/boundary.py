"""The boundary conditions of a flow, and what they leave undetermined on each connected part."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import ufl
from firedrake import Function
from firedrake.functionspaceimpl import WithGeometry
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from ..mesh.geometry import EDGE_TANGENTS, MIDPOINTS
from ..mesh.orientation import connected_parts
from ..parallel import count, first_number
from ..spaces.flux import edge_sharing
from ..spaces.slip import across
from .unknowns import Unknowns

IMBALANCE = 1e-2
"""The relative net torque, or net inflow, that is more than the mesh's error in balanced data."""


def vector_expression(value: Any, V: WithGeometry, name: str) -> ufl.core.expr.Expr:
    """A UFL vector with the shape of V's fields, from one, from its components, or from 0."""
    if isinstance(value, list | tuple | np.ndarray):
        value = ufl.as_vector(list(value))
    elif isinstance(value, int | float) and value == 0:
        value = ufl.zero(*V.value_shape)
    if getattr(value, "ufl_shape", None) != V.value_shape:
        raise ValueError(f"{name} must be a vector of shape {V.value_shape}, not {value!r:.60}")
    return value


class FlowBoundary:
    """The fixed unknowns of a flow, and the parts of the surface on which they leave a null space.

    :arg unknowns: those of the flow.
    :arg conditions: a velocity, ``"slip"`` or ``"free"`` for each tag. Where tags overlap, the later one holds.
    :raises ValueError: for an unknown tag or condition.
    """

    def __init__(self, unknowns: Unknowns, conditions: Mapping[Any, Any]) -> None:
        self.unknowns = unknowns
        self.comm = unknowns.comm
        self.V = V = unknowns.V
        self.free = np.ones(V.dof_dset.size, dtype=bool)
        """Which owned degrees of freedom of bT are not given."""
        self.values: list[tuple[np.ndarray, ufl.core.expr.Expr]] = []
        """Each velocity that is not 0, after a mask of the owned degrees of freedom that it fixes."""
        for tags, value in conditions.items():
            nodes = np.concatenate([self._nodes(tag) for tag in (tags if isinstance(tags, tuple) else [tags])])
            self.free[nodes] = True
            for earlier, _ in self.values:
                earlier[nodes] = False
            if isinstance(value, str):
                if value not in ("slip", "free"):
                    raise ValueError(f"a boundary takes a velocity, 'slip' or 'free', not {value!r}")
                nodes = across(nodes) if value == "slip" else nodes[:0]
                value = 0
            self.free[nodes] = False
            velocity = vector_expression(value, V, f"the velocity on the boundary {tags!r}")
            if not isinstance(velocity, ufl.classes.Zero):
                self.values.append((np.isin(np.arange(len(self.free)), nodes), velocity))

        self.fixed = unknowns.on_edges(~self.free)
        """Which unknowns of each cell are given. They include one pressure in each part that no fluid can leave."""
        self._masks = [unknowns.on_edges(mask) for mask, _ in self.values]

        edges = edge_sharing(unknowns.geometry, 1)
        outer = edges.sum(1) == 1
        closed = self.fixed[:, unknowns.across[:, 0]]
        self._parts, first = self._joined(np.where(closed, -1, edges.numbers))
        self._count = self.comm.allreduce(np.count_nonzero(first))
        self._enclosed = self._sums((outer & ~closed).sum(axis=1)) == 0
        self.fixed[:, unknowns.pressure.start] = first & self._enclosed[self._parts]
        self._areas = self._sums(unknowns.pressure_integrals[:, 0])

        # An outflow of 1 from each enclosed part, spread evenly over the edges that are given a velocity.
        given = outer & np.any([mask[:, unknowns.across[:, 0]] for mask in self._masks], axis=0)
        lengths = abs(unknowns.geometry.push_forward(MIDPOINTS, EDGE_TANGENTS))
        self._lengths = lengths * closed
        shares = lengths * given * self._enclosed[self._parts, None]
        total = self._sums(shares.sum(axis=1))[self._parts, None]
        self._unit_outflows = unknowns.outflows(np.ones((1, unknowns.size)))
        self._vents = shares / np.where(total > 0, total, 1) / self._unit_outflows

    @cached_property
    def loose(self) -> int:
        """The number of connected parts with no wall that the fluid sticks to."""
        parts, total = connected_parts(self.V.mesh())
        walls = self.fixed[:, self.unknowns.along[:, 0]].any(axis=1)
        return int(np.count_nonzero(self.comm.allreduce(np.bincount(parts[walls], minlength=total)) == 0))

    def _joined(self, edges: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For each owned cell, its part and whether it is the first of that. Edges with the number -1 join nothing."""
        whole = np.concatenate(self.comm.allgather(edges))
        cells, sides = np.nonzero(whole >= 0)
        size = len(whole) + whole.max() + 1
        graph = coo_array((np.ones(len(cells)), (cells, len(whole) + whole[cells, sides])), shape=(size, size))
        labels = connected_components(graph, directed=False)[1][: len(whole)]
        _, firsts, parts = np.unique(labels, return_index=True, return_inverse=True)
        owned = first_number(self.comm, len(edges)) + np.arange(len(edges))
        return parts[owned], np.isin(owned, firsts)

    def _sums(self, values: np.ndarray) -> np.ndarray:
        """The sum over each part of a value on each cell."""
        return self.comm.allreduce(np.bincount(self._parts, values, minlength=self._count).astype(float))

    def _nodes(self, tag: Any) -> np.ndarray:
        if isinstance(tag, str) and tag != "on_boundary":
            raise ValueError(f"a boundary is a tag, a tuple of tags or 'on_boundary', not {tag!r}")
        try:
            nodes = self.V.boundary_nodes(tag)
        except LookupError:
            nodes = np.empty(0, dtype=int)
        nodes = nodes[nodes < len(self.free)]
        if tag != "on_boundary" and not count(self.V.comm, nodes >= 0):
            known = sorted(map(int, self.V.mesh().exterior_facets.unique_markers))
            raise ValueError(f"no edge has the tag {tag!r}: the mesh's tags are {known}")
        return nodes

    def field(self, interpolants: Sequence[Function], checked: bool = True) -> np.ndarray | None:
        """The field that has the ``interpolants`` of ``values`` on the boundary and is 0 elsewhere, or None for 0.

        Interpolation leaves a small net flow into an enclosed part, which is taken out of the given velocities.

        :arg checked: whether to refuse a net flow that is not small.
        :raises ValueError: in that case.
        """
        if not interpolants:
            return None
        unknowns = self.unknowns
        x = unknowns.zeros()
        for mask, interpolant in zip(self._masks, interpolants):
            x[mask] = unknowns.field(interpolant.dat.data_ro)[mask]
        outflows = unknowns.outflows(x)
        net = self._sums(outflows.sum(axis=1)) * self._enclosed
        if checked:
            most = self._sums(np.sum(abs(outflows) + self._lengths * abs(x[:, unknowns.along]).mean(axis=2), axis=1))
            if len(filling := net[abs(net) > IMBALANCE * most]):
                raise ValueError(
                    f"the boundary values have a net inflow of {-filling[0]:.3g}, and no free boundary lets it out"
                )
        x[:, unknowns.rule.mean_fluxes] -= net[self._parts, None] * self._vents
        return x

    def field_transposed(self, load: np.ndarray) -> list[np.ndarray]:
        """The transpose of :meth:`field`, with a result for each of the ``values``."""
        means = self.unknowns.rule.mean_fluxes
        load = load.copy()
        load[:, means] -= (
            self._sums(np.sum(load[:, means] * self._vents, axis=1))[self._parts, None] * self._unit_outflows
        )
        return [self.unknowns.field_transposed(load * mask) for mask in self._masks]

    def centred(self, x: np.ndarray) -> np.ndarray:
        """A copy of a field, whose pressure has the mean 0 on each enclosed part."""
        pressure = self.unknowns.pressure
        totals = self._sums(np.sum(self.unknowns.pressure_integrals * x[:, pressure], axis=1))
        x = x.copy()
        x[:, pressure.start] -= (self._enclosed * totals / self._areas)[self._parts]
        return x

    def centred_transposed(self, load: np.ndarray) -> np.ndarray:
        pressure = self.unknowns.pressure
        means = self._enclosed * self._sums(load[:, pressure.start]) / self._areas
        load = load.copy()
        load[:, pressure] -= means[self._parts, None] * self.unknowns.pressure_integrals
        return load
