"""The stiffness and mass matrices of the Bochner Laplacian on each cell.

In a cell's orthonormal frame an n-fold field is a complex function z, and the two forms are

    a(z, z) = integral of abs(dz + i n (omega + alpha) z)^2,    m(z, z) = integral of abs(z)^2.

Here omega is the connection form of the frame, which is 0 on a flat cell, and alpha is the blow-up Whitney 1-form of
the curvature model. The stiffness diverges as B log(1 / eps) when the corners are cut off at eps. Its finite part
A + w B has the vertex weight w in place of that logarithm.

With a_i and e_i the integrals of alpha over arc i and side i, tau_i the coordinate that runs from 0 to 1 across corner
i, and phi_i the Whitney form of side i,

    alpha = sum_i a_i d tau_i + (e_i - a_i) phi_i.

**Shape functions.** These are F b_j / F(x_j), for the nodal basis b_j of the blow-up Lagrange space bP_r, its nodes
x_j, and a factor F. With F = 1 they are the plain element. But near a vertex a field is like exp(-i n a_i tau_i), which
has no scale, so its error in bP_r does not fall as the cells shrink. Wherever refinement must converge, F therefore has
two parts:

- The *parallel phase* exp(-i n theta). It takes the exact part out of alpha = d theta + c (phi_0 + phi_1 + phi_2),
  where c is the mean of the e_i - a_i. Only the last term, which is bounded, then remains in the integrand.
- The singular modes of the cell's cone points: see :mod:`.cones`.

**Flat cells.** Their stiffness is linear in the three entries of the metric and quadratic in the coefficients of alpha,
of which at most three remain. It is thus a combination of at most 30 reference matrices, which are computed once.

A Hermitian matrix is stored *packed*, as the sum of its real and imaginary parts. Its symmetric part is then the real
one, and its skew part the imaginary one.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable
from functools import cache, cached_property, partial

import numpy as np

from ..mesh.geometry import CENTRE, CellGeometry
from ..spaces.assembly import batches, unpack
from ..spaces.measure import integrand_degree
from ..spaces.tangent_space import TangentSpace
from ..surface.connectivity import NEXT, PREVIOUS
from .cell_integrals import GRADIENTS, Table, curved_rule, densities, flat_rule
from .cones import Cones, sector_rule


def one_forms(lam: np.ndarray, count: int) -> np.ndarray:
    """A basis for what remains of alpha, at barycentric points. The result has the shape (count, points, 2).

    :arg count: 0 for no form, 1 for phi_0 + phi_1 + phi_2, and 3 for the arc forms d tau_i - phi_i.
    """
    ahead, behind = lam.T[NEXT, :, None], lam.T[PREVIOUS, :, None]
    whitney = ahead * GRADIENTS[PREVIOUS, None] - behind * GRADIENTS[NEXT, None]
    if count == 1:
        return whitney.sum(axis=0, keepdims=True)
    return (whitney / (ahead + behind) ** 2 - whitney)[:count]


def parallel_phases(space: TangentSpace, form: np.ndarray) -> np.ndarray:
    """The logarithm -i n theta of the parallel phase at the nodes, of the shape (cells, nodes).

    :arg space: gives the element and the symmetry n.
    :arg form: the six integrals of alpha on each cell.
    """
    nodes = space.element.nodes
    arcs, edges = np.split(space.symmetry * form, 2, axis=1)
    tau = np.array([nodes.coordinates((NEXT[i], PREVIOUS[i]))[:, 1] for i in range(3)])  # (3, nodes)
    whitney = edges - arcs
    at_vertices = (whitney[:, NEXT] - whitney[:, PREVIOUS]) / 3  # of the linear part of n theta
    return -1j * (arcs @ tau + at_vertices @ nodes.coordinates().T)


def _weighted_table(term: str, rule: Callable, vertex_weight: float) -> tuple[Table, np.ndarray]:
    """The table and the weights of a term, from the ``rule`` for each w. The vertex term has their part in w."""
    table, weights = rule(None if term == "mass" else vertex_weight)
    return table, weights - rule(0)[1] if term == "vertex" else weights


def flat_monomials(metric: np.ndarray, form: np.ndarray) -> np.ndarray:
    """The products G_k c_i c_j, with c_0 = 1, in which the stiffness of a flat cell is linear.

    :arg metric: G_00, G_01 and G_11, of the shape (3, cells).
    :arg form: the coefficients c_1, c_2, ... for :func:`one_forms`, of the shape (cells, forms).
    """
    factors = np.insert(form, 0, 1, axis=1)
    i, j = np.triu_indices(factors.shape[1])
    return (metric.T[:, :, None] * (factors[:, i] * factors[:, j])[:, None]).reshape(len(form), 3 * len(i))


@cache
def reference_matrices(term: str, degree: int, vertex_weight: float, forms: int) -> np.ndarray:
    """The matrix that multiplies each of the :func:`flat_monomials`. Shape (monomials, nodes, nodes).

    They are interpolated from the matrices of sample cells, whose coefficients are unisolvent for quadratics.
    """
    table, weights = _weighted_table(term, partial(flat_rule, degree), vertex_weight)
    if term == "mass":
        return table.mass(weights[None])
    lattice = [point for point in itertools.product((-1, 0, 1), repeat=forms) if sum(map(abs, point)) < 2]
    lattice += [point for point in itertools.product((0, 1), repeat=forms) if sum(point) == 2]
    metric, form = (np.array(part) for part in zip(*itertools.product(np.eye(3), lattice)))
    potential = 1j * np.tensordot(form, one_forms(table.lam, forms), axes=1)
    samples = table.stiffness(metric.T[..., None] * weights, potential)
    return np.tensordot(np.linalg.inv(flat_monomials(metric.T, form)), samples, axes=1)


class CellMatrices:
    """The packed matrices of the owned cells, each of the shape (cells, nodes, nodes). No method is collective.

    :arg space: gives the element and the symmetry n.
    :arg form: alpha, as :meth:`TangentSpace.connection_form` gives it, or None for 0.
    :arg vertex_weight: w in the stiffness A + w B.
    :arg parallel: whether the shape functions carry the parallel phase. Without it, every e_i must be 0.
    :arg cones: the cone points whose modes they carry, if any.
    :arg geometry: the cells, if they are not those of the space.
    """

    def __init__(
        self,
        space: TangentSpace,
        form: np.ndarray | None,
        vertex_weight: float,
        parallel: bool = False,
        cones: Cones | None = None,
        geometry: CellGeometry | None = None,
    ) -> None:
        self.space = space
        self.form = form
        self.vertex_weight = vertex_weight
        self.parallel = parallel and form is not None
        self.cones = cones
        self.geometry = geometry or space.geometry
        self._at_cones: dict[str, np.ndarray] = {}
        """Each term's integrals on the cells at cone points, which take a large rule."""

    @cached_property
    def remainder(self) -> np.ndarray:
        """The coefficients, for :func:`one_forms`, of the part of n alpha that F does not absorb."""
        if self.form is None:
            return np.empty((len(self.space.nodes), 0))
        arcs, edges = np.split(self.space.symmetry * self.form, 2, axis=1)
        return np.mean(edges - arcs, axis=1, keepdims=True) if self.parallel else arcs

    @cached_property
    def factors(self) -> np.ndarray | None:
        """F at the nodes of each cell, of the shape (cells, nodes), or None if it is 1."""
        if not (self.parallel or self.cones):
            return None
        logarithms = np.zeros(self.space.nodes.shape, dtype=complex)
        if self.parallel and self.form is not None:
            logarithms += parallel_phases(self.space, self.form)
        if self.cones:
            logarithms[self.cones.cells] += self.cones.at_nodes(self.cones.cells)
        return np.exp(logarithms)

    def stiffness(self) -> np.ndarray:
        """The matrices A + w B. On curved cells they are slow to compute, so they are kept, read-only."""
        return self._kept_stiffness if self.geometry.curved else self._matrices("stiffness")

    @cached_property
    def _kept_stiffness(self) -> np.ndarray:
        matrices = self._matrices("stiffness")
        matrices.flags.writeable = False
        return matrices

    def mass(self) -> np.ndarray:
        """The mass matrices."""
        return self._matrices("mass")

    def vertex_term(self) -> np.ndarray:
        """The matrices w B: the part of the stiffness that is proportional to the vertex weight."""
        return self._matrices("vertex")

    def _matrices(self, term: str) -> np.ndarray:
        """Integrate with the functions F b_j, and then divide each by F(x_j)."""
        matrices = self._regular_cells(term)
        if self.cones:
            if term not in self._at_cones:
                self._fill_cone_cells(term, self.cones, matrices)
                self._at_cones[term] = matrices[self.cones.cells]
            matrices[self.cones.cells] = self._at_cones[term]
        if self.factors is not None:
            for run in batches(matrices):
                scales = 1 / self.factors[run]
                scaled = unpack(matrices[run]) * scales.conj()[:, :, None] * scales[:, None, :]
                matrices[run] = scaled.real + scaled.imag
        return matrices

    def _regular_cells(self, term: str) -> np.ndarray:
        """The matrices where abs(F) = 1. Those of the cells at cone points may be left unset."""
        space = self.space
        matrices = np.empty((*space.nodes.shape, space.nodes.shape[1]))
        if self.geometry.curved:
            table, weights = _weighted_table(
                term, partial(curved_rule, space.degree, integrand_degree(space.host)), self.vertex_weight
            )
            for cells in table.batches(np.delete(np.arange(len(matrices)), self.cones.cells if self.cones else [])):
                matrices[cells] = self._integrals(term, cells, table, weights)
            return matrices
        area, metric = densities(self.geometry.axes(CENTRE)[:, 0])
        forms = 0 if term == "mass" else self.remainder.shape[1]
        references = reference_matrices(term, space.degree, self.vertex_weight, forms)
        for run in batches(matrices):
            monomials = area[run, None] if term == "mass" else flat_monomials(metric[:, run], self.remainder[run])
            matrices[run] = np.tensordot(monomials, references, axes=1)
        return matrices

    def _fill_cone_cells(self, term: str, cones: Cones, matrices: np.ndarray) -> None:
        """Set the matrices of the cells at cone points: the integrals outside the discs, and the discs' energy."""
        rule = sector_rule(self.space.degree, integrand_degree(self.space.host))
        for cells in rule.table.batches(cones.cells):
            weights = cones.weights(cells, rule, self.vertex_weight)
            if term == "vertex":
                weights -= cones.weights(cells, rule, 0)
            squares, slopes = cones.at_points(cells, rule.table.lam)
            matrices[cells] = self._integrals(term, cells, rule.table, squares * weights, slopes)
            if term == "stiffness" and self.factors is not None:
                on_rims = abs(self.factors[cells][:, self.space.corner_nodes[:, 0]]) ** 2
                matrices[cells] += cones.discs(cells, rule, on_rims)

    def _integrals(
        self, term: str, cells: np.ndarray, table: Table, weights: np.ndarray, slopes: np.ndarray | float = 0
    ) -> np.ndarray:
        """Integrate one term over some cells, by quadrature.

        :arg weights: those of the table's points, times abs(F)^2.
        :arg slopes: d log F for the cones' part of F, of the shape (cells, points, 2).
        """
        area, metric = densities(self.geometry.axes(table.x, cells))
        if term == "mass":
            return table.mass(area * weights)
        form = np.tensordot(self.remainder[cells], one_forms(table.lam, self.remainder.shape[1]), axes=1)
        form += self.space.symmetry * self.geometry.connection(table.x, cells)
        return table.stiffness(metric * weights, slopes + 1j * form)
