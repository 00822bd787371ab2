"""The boundary conditions of a flow, and what they leave undetermined on each connected part."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import ufl
from firedrake import Function
from firedrake.functionspaceimpl import WithGeometry

from ..internals import cell_nodes
from ..mesh.orientation import connected_parts
from ..parallel import count, from_cells
from ..spaces.slip import across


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
    """The fixed degrees of freedom of a velocity, and the parts of the surface on which they leave a null space.

    :arg V: the space of the velocity.
    :arg Q: the space of the pressure.
    :arg conditions: a velocity, ``"slip"`` or ``"free"`` for each tag. Where tags overlap, the later one holds.
    :raises ValueError: for an unknown tag or condition.
    """

    def __init__(self, V: WithGeometry, Q: WithGeometry, conditions: Mapping[Any, Any]) -> None:
        self.V = V
        self.free = np.ones(V.dof_dset.size, dtype=bool)
        """Which owned degrees of freedom are unknowns."""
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

        parts, total = connected_parts(V.mesh())
        velocity_parts, pressure_parts = (
            from_cells(W, parts[:, None] + np.zeros(cell_nodes(W).shape)).dat.data_ro.astype(int) for W in (V, Q)
        )
        outlets = across(self._nodes("on_boundary"))
        with_outlet, held = (
            V.comm.allreduce(np.bincount(labels, minlength=total)) > 0
            for labels in (velocity_parts[outlets[self.free[outlets]]], velocity_parts[::2][~self.free[::2]])
        )
        self.enclosed = [1.0 * (pressure_parts == part) for part in np.flatnonzero(~with_outlet)]
        """For each part that no fluid can leave, the pressure that is 1 on it and 0 elsewhere, which has no effect."""
        self.loose = int(np.count_nonzero(~held))
        """The number of parts with no wall that the fluid sticks to."""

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

    def applied(self, velocity: np.ndarray, interpolants: Sequence[Function]) -> np.ndarray:
        """A copy of a velocity's owned values, with those of the ``interpolants`` of ``values`` on the boundary."""
        result = np.where(self.free, velocity, 0)
        for (fixed, _), interpolant in zip(self.values, interpolants):
            result[fixed] = interpolant.dat.data_ro[fixed]
        return result
