"""The L2 inner product of the fields that the package returns: vectors in space, at the nodes of a broken space."""

from __future__ import annotations

from collections.abc import Iterable
from functools import cached_property
from typing import Any

import numpy as np
import ufl
from firedrake import Function
from firedrake.functionspaceimpl import WithGeometry

from fiat_blowup.quadrature import checked_vertex_weight

from ..errors import MAX_DEGREE
from ..internals import cell_nodes
from ..mesh.metric_geometry import MetricGeometry
from ..parallel import count
from ..spaces.field_geometry import geometry_of_field, measured_by
from ..spaces.measure import integrand_degree
from ..spaces.tangent_space import TangentSpace
from .cell_integrals import curved_rule
from .element_matrices import CellMatrices

EXPRESSION_DEGREE = 2
"""An expression has no degree of its own. It is interpolated at this one, unless the caller gives another."""
LEAST_NORM = 0.25
"""Interpolants of orthonormal fields have lost one if some combination of them keeps less of its squared norm."""


class Products:
    """The inner product of ``space.host``, for arrays of the shape (..., cells, nodes, dimension)."""

    def __init__(self, space: TangentSpace) -> None:
        self.space = space

    @cached_property
    def cell_masses(self) -> np.ndarray:
        """The real mass matrices of one component. Shape (cells, nodes, nodes)."""
        weight = checked_vertex_weight(self.space.degree, None)  # which no mass depends on
        return CellMatrices(self.space, None, weight).mass()

    def weighted(self, vectors: np.ndarray) -> np.ndarray:
        """The mass matrix times some fields. The product of u and v is the sum of ``u * weighted(v)`` on all ranks."""
        space = self.space
        geometry = space.geometry
        if not isinstance(geometry, MetricGeometry):
            return self.cell_masses @ vectors
        table, weights = curved_rule(space.degree, integrand_degree(space.host), None)
        result = np.zeros(vectors.shape)
        for points in np.array_split(np.arange(len(weights)), -(-len(weights) // space.nodes.shape[1])):
            basis = table.basis[points, 2]
            coframes = geometry.coframes(table.x[points])[..., : vectors.shape[-1]]
            z = np.sum(basis @ vectors * coframes, axis=-1)  # (..., cells, points)
            z *= geometry.densities(table.x[points]) * weights[points]
            result += basis.T @ (z.conj()[..., None] * coframes).real
        return result

    def gram(self, vectors: np.ndarray) -> np.ndarray:
        """The inner products of some fields with each other. Shape (fields, fields)."""
        return self.space.comm.allreduce(np.tensordot(vectors, self.weighted(vectors), axes=((1, 2, 3), (1, 2, 3))))


def orthonormal(
    space: TangentSpace, interpolants: Iterable[Function], gram: np.ndarray | None = None
) -> list[Function]:
    """Change some fields into the nearest orthonormal set: G^(-1/2) times them, for their Gram matrix G.

    :arg gram: G, for fields that are not in ``space.host``.
    """
    fields = list(interpolants)
    data = np.array([field.dat.data_ro for field in fields])
    sizes, axes = np.linalg.eigh(Products(space).gram(data[:, cell_nodes(space.host)]) if gram is None else gram)
    if sizes[0] < LEAST_NORM * np.median(sizes):
        raise ValueError(
            f"the cells of this mesh are too few or too long to hold {len(fields)} eigenfields: refine it, or give a "
            "tolerance, with which the fields stay on the refined mesh"
        )
    for field, values in zip(fields, np.tensordot(axes / np.sqrt(sizes) @ axes.T, data, axes=1)):
        field.dat.data_wo[:] = values
        measured_by(space.geometry, field)  # so that pyadjoint's tape has the final values
    return fields


def mesh_degree_metric(u: Any, degree: int | None = None) -> tuple[Any, int, Any]:
    """Where a user's vector field lives.

    :arg u: a Function or a UFL expression.
    :arg degree: the degree to take, or None for that of the field.
    :returns: its mesh, the degree, and the metric that it was computed with, if any.
    :raises TypeError: if it is neither.
    :raises ValueError: if it is no vector in the space of one mesh.
    """
    if not isinstance(u, ufl.core.expr.Expr):
        raise TypeError(
            f"expected a Function or a UFL expression, not {type(u).__name__}: field_from_arrays makes one of an array"
        )
    meshes = ufl.domain.extract_domains(u)
    if len(meshes) != 1:
        raise ValueError(f"expected a field on one mesh, and this one has {len(meshes)}")
    if u.ufl_shape != (meshes[0].geometric_dimension,):
        raise ValueError(f"expected a vector field of shape {(meshes[0].geometric_dimension,)}, not {u.ufl_shape}")
    if not isinstance(u, Function):
        return meshes[0], EXPRESSION_DEGREE if degree is None else degree, None
    own = min(max(u.ufl_element().degree(), 1), MAX_DEGREE)
    has_record = hasattr(u.function_space(), "blowup_geometry")
    return meshes[0], own if degree is None else degree, geometry_of_field(u).metric if has_record else None


def interpolant(u: Any, V: WithGeometry) -> Function:
    """A user's field as a Function of a broken space: itself, if it is one.

    :raises ValueError: if it has values that are not finite.
    """
    field = u if isinstance(u, Function) and u.function_space() == V else Function(V).interpolate(u)
    if bad := count(V.comm, ~np.isfinite(field.dat.data_ro[cell_nodes(V)]).all(axis=(1, 2))):
        raise ValueError(f"the field is not finite in {bad} cells: field_from_arrays fills gaps that NaN marks")
    return field
