"""The Bochner forms on each cell, compiled by TSFC.

In a cell's frame a field is a complex function z, with the covariant derivative dz + i a z. The
1-form a is the symmetry times the sum of the frame's connection and the spread curvature alpha.
The forms are written on one stand-in cell, and their kernels run over arrays with a row per cell.
"""

from collections.abc import Callable
from functools import cache

import numpy as np
import ufl
from finat.ufl import FiniteElementBase
from firedrake import (
    COMM_SELF,
    Function,
    FunctionSpace,
    Mesh,
    TestFunction,
    TrialFunction,
    UnitTriangleMesh,
    VectorFunctionSpace,
)
from ufl import cross, dot, grad
from ufl.classes import ReferenceGrad

from fiat_blowup import BlowupWhitney, blowup_rule
from fiat_blowup.flag import permutation_sign
from fiat_blowup.point_sets import BlowupRule

from .geometry import TRIANGLE, VERTICES
from .internals import cell_kernel
from .measure import blowup_dx, integrand_degree
from .tangent_space import TangentSpace


@cache
def _arcs() -> np.ndarray:
    """Row i holds the coefficients of psi_{i{jk}} among the 1-forms, with (i, j, k) in positive order."""
    return np.array(
        [
            [
                permutation_sign(sum(flag.blocks, ())) * (flag.blocks[0] == (i,))
                for flag in BlowupWhitney(TRIANGLE, 1).flags
            ]
            for i in range(3)
        ]
    )


def _frame_connection(mesh: ufl.Mesh, n: Function) -> ufl.core.expr.Expr:
    """e_2 . d e_1 for the frame of :class:`CellGeometry`, where n is the normal at the centre."""
    J = ReferenceGrad(ufl.SpatialCoordinate(mesh))
    c = cross(J[:, 0], J[:, 1])
    length = ufl.sqrt(dot(c, c))
    return dot(-dot(cross(n, c), ReferenceGrad(c)) / (length * (length + dot(n, c))), ufl.JacobianInverse(mesh))


@cache
def _kernel(
    term: str,
    degree: int,
    vertex_weight: float,
    coordinates: FiniteElementBase | None,
    spread: bool = False,
    tilted: bool = False,
) -> Callable[..., np.ndarray]:
    """Takes the nodes, then if ``spread`` the 1-form, then if ``tilted`` the normal and the symmetry."""
    mesh = UnitTriangleMesh(comm=COMM_SELF)
    if coordinates is not None:
        mesh = Mesh(Function(FunctionSpace(mesh, coordinates)))
    V = FunctionSpace(mesh, "bP", degree)
    u, v, dx = TrialFunction(V), TestFunction(V), blowup_dx(V, vertex_weight)
    if term == "vertex":
        whole, finite_part = (blowup_rule(TRIANGLE, integrand_degree(V), w) for w in (vertex_weight, 0))
        dx = ufl.dx(scheme=BlowupRule(TRIANGLE, whole.point_set, whole.weights - finite_part.weights))

    parts = [Function(FunctionSpace(mesh, "bN1curl", 1))] if spread else []
    if tilted:
        *normal, symmetry = Function(VectorFunctionSpace(mesh, "DG", 0, dim=4))
        parts.append(symmetry * _frame_connection(mesh, ufl.as_vector(normal)))
    integrand = u * v if term == "mass" else dot(grad(u), grad(v))
    if parts:
        a = sum(parts[1:], parts[0])
        integrand += dot(a, a) * u * v + u * dot(a, grad(v)) - v * dot(a, grad(u))
    # On flat cells TSFC does the quadrature while it compiles, and contracts the result with the metric.
    return cell_kernel(integrand * dx, "tensor" if coordinates is None else "spectral")


class CellMatrices:
    """Hermitian matrices, one per owned cell, each packed as the sum of its real and imaginary parts."""

    def __init__(self, space: TangentSpace, spread: bool, vertex_weight: float) -> None:
        self.space, self.spread, self.vertex_weight = space, spread, vertex_weight

    def _matrices(self, term: str) -> np.ndarray:
        space, geometry = self.space, self.space.geometry
        if geometry.curved:
            coordinates = space.mesh.ufl_coordinate_element()
            arrays = [(geometry.nodes - geometry.nodes[:, :1])[..., : space.mesh.geometric_dimension]]
        else:
            # Only the shapes matter, so all flat meshes share their kernels: the cells are laid out in the plane.
            z = geometry.push_forward(VERTICES, VERTICES)
            coordinates, arrays = None, [np.stack([z.real, z.imag], axis=-1)]
        if term == "mass":
            return _kernel(term, space.degree, self.vertex_weight, coordinates)(*arrays)

        tilted = geometry.curved and space.mesh.geometric_dimension == 3
        if self.spread:
            arrays.append(space.symmetry * space.defect_shares @ _arcs())
        if tilted:
            arrays.append(np.insert(geometry.normals[:, 0], 3, space.symmetry, axis=1))
        return _kernel(term, space.degree, self.vertex_weight, coordinates, self.spread, tilted)(*arrays)

    def stiffness(self) -> np.ndarray:
        return self._matrices("stiffness")

    def mass(self) -> np.ndarray:
        return self._matrices("mass")

    def vertex_term(self) -> np.ndarray:
        """w B, the part of the stiffness that is proportional to the vertex weight."""
        return self._matrices("vertex")
