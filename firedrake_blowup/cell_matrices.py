"""The Bochner forms on each cell, compiled by TSFC.

In a cell's frame a field is a complex function z, with the covariant derivative dz + i a z. The
1-form a is the symmetry times the sum of the frame's connection and the spread curvature alpha.
"""
from functools import cached_property

import numpy as np
import ufl
from firedrake import (
    BrokenElement,
    Constant,
    FiniteElement,
    FunctionSpace,
    Mesh,
    TestFunction,
    TrialFunction,
    VectorFunctionSpace,
    assemble,
)
from ufl import cross, dot, grad
from ufl.classes import ReferenceGrad

from fiat_blowup import blowup_rule
from fiat_blowup.finat_elements import BlowupRule
from fiat_blowup.flag import permutation_sign

from .geometry import TRIANGLE, VERTICES
from .internals import fiat_element
from .measure import blowup_dx, integrand_degree
from .parallel import from_cells
from .tangent_space import TangentSpace


class CellMatrices:
    """Hermitian matrices, one per owned cell, each packed as the sum of its real and imaginary parts."""

    def __init__(self, space: TangentSpace, spread: bool, vertex_weight: float) -> None:
        self.space, self.spread, self.vertex_weight = space, spread, vertex_weight
        geometry, self.mesh = space.geometry, space.mesh
        if not geometry.curved:
            # Only the shapes matter, so every flat mesh uses the same kernels, on its cells laid out in the plane.
            z = geometry.push_forward(VERTICES, VERTICES)
            layout = VectorFunctionSpace(self.mesh, "DG", 1, dim=2, variant="equispaced")
            self.mesh = Mesh(from_cells(layout, np.stack([z.real, z.imag], axis=-1)))
        self.V = self._broken("bP", space.degree)
        self.u, self.v = TrialFunction(self.V), TestFunction(self.V)
        self.dx = blowup_dx(self.V, vertex_weight)

    def _broken(self, family: str, degree: int) -> FunctionSpace:
        return FunctionSpace(self.mesh, BrokenElement(FiniteElement(family, "triangle", degree)))

    def _alpha(self) -> ufl.core.expr.Expr:
        """The sum of delta_i psi_{i{jk}}, with (i, j, k) in positive order."""
        W = self._broken("bN1curl", 1)
        arcs = np.zeros((3, 6))
        for m, flag in enumerate(fiat_element(FunctionSpace(self.mesh, "bN1curl", 1)).flags):
            first, second = flag.blocks
            if len(first) == 1:
                arcs[first[0], m] = permutation_sign(first + second)
        return from_cells(W, self.space.defect_shares @ arcs)

    def _frame_connection(self) -> ufl.core.expr.Expr:
        """e_2 . d e_1 for the frame of :class:`CellGeometry`, from the normals N and the normal n at the centre."""
        n = from_cells(VectorFunctionSpace(self.mesh, "DG", 0), self.space.geometry.normals)
        J = ReferenceGrad(ufl.SpatialCoordinate(self.mesh))
        c = cross(J[:, 0], J[:, 1])
        length = ufl.sqrt(dot(c, c))
        turning = -dot(cross(n, c), ReferenceGrad(c)) / (length * (length + dot(n, c)))
        return dot(turning, ufl.JacobianInverse(self.mesh))

    @cached_property
    def _energy(self) -> ufl.core.expr.Expr:
        u, v = self.u, self.v
        parts = [self._alpha()] if self.spread else []
        if self.space.geometry.curved and self.mesh.geometric_dimension == 3:
            parts.append(self._frame_connection())
        energy = dot(grad(u), grad(v))
        if parts:
            a = Constant(self.space.symmetry) * sum(parts[1:], parts[0])
            energy += dot(a, a) * u * v + u * dot(a, grad(v)) - v * dot(a, grad(u))
        return energy

    def _assemble(self, form: ufl.Form) -> np.ndarray:
        # On flat cells TSFC does the quadrature while it compiles, and contracts the result with the metric.
        mode = "spectral" if self.space.geometry.curved else "tensor"
        blocks = assemble(form, mat_type="aij", form_compiler_parameters={"mode": mode}).petscmat
        size = self.space.nodes.shape[1]
        return blocks.getValuesCSR()[2].reshape(-1, size, size)

    def stiffness(self) -> np.ndarray:
        return self._assemble(self._energy * self.dx)

    def mass(self) -> np.ndarray:
        return self._assemble(self.u * self.v * self.dx)

    def vertex_term(self) -> np.ndarray:
        """w B, the part of the stiffness that is proportional to the vertex weight."""
        whole, finite_part = (blowup_rule(TRIANGLE, integrand_degree(self.V), w) for w in (self.vertex_weight, 0))
        rule = BlowupRule(TRIANGLE, whole.point_set.points, whole.weights - finite_part.weights)
        return self._assemble(self._energy * ufl.dx(scheme=rule))
