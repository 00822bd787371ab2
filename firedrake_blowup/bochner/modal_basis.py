"""Orthonormal fields as a basis: the coefficients c_i = (u, phi_i) of a field, and the sum of the c_i phi_i."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from firedrake import Function
from numpy.typing import ArrayLike

from ..adjoint.taping import refuse_on_tape
from ..internals import cell_nodes
from ..spaces.field_geometry import geometry_of_field, measured_by
from ..spaces.tangent_space import TangentSpace
from .products import Products, interpolant, mesh_degree_metric


class ModalBasis:
    """The span of some orthonormal Functions of one broken space. All ranks must call its methods together."""

    def __init__(self, fields: Sequence[Function]) -> None:
        self._fields = fields
        self._V = fields[0].function_space()
        self._geometry = geometry_of_field(fields[0])

    @cached_property
    def _products(self) -> Products:
        mesh, degree, metric = mesh_degree_metric(self._fields[0])
        return Products(TangentSpace(mesh, degree, metric=metric))

    def coefficients(self, u: Any) -> np.ndarray:
        """The inner product of each field with the interpolant of a Function or an expression."""
        refuse_on_tape("Spectrum.coefficients", u)
        if mesh_degree_metric(u)[0] is not self._V.mesh():
            raise ValueError("the field is on another mesh than the eigenfields: make it on that of `fields`")
        nodes = cell_nodes(self._V)
        vectors = interpolant(u, self._V).dat.data_ro
        load = np.empty(vectors.shape)
        load[nodes] = self._products.weighted(vectors[nodes])
        return self._V.comm.allreduce(np.array([np.vdot(field.dat.data_ro, load) for field in self._fields]))

    def combine(self, coefficients: ArrayLike) -> Function:
        """The sum of the first fields, each times its coefficient."""
        factors = np.asarray(coefficients)
        if factors.ndim != 1 or len(factors) > len(self._fields):
            raise ValueError(f"coefficients must be a list of up to {len(self._fields)}, not of shape {factors.shape}")
        if factors.dtype.kind not in "biuf" or not np.isfinite(factors).all():
            raise ValueError("coefficients must be real and finite")
        result = Function(self._V)
        total = result.dat.data
        for factor, field in zip(factors, self._fields):
            total += factor * field.dat.data_ro
        return measured_by(self._geometry, result)
