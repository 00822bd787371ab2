"""The curvature of a connection omega + alpha in each cell and on its sides, against the polynomials of one degree.

Here omega is the Levi-Civita connection of the cell, and alpha the 1-form of a curvature model. With the integrals a_i
of alpha over the arcs and e_i over the sides, alpha adds the constant curvature sum(a_i - e_i) to the cell, and the
constant geodesic curvature e_i to side i. It takes a_i from the defect at vertex i.
"""

from __future__ import annotations

import numpy as np
from FIAT import FiniteElement, create_quadrature
from numpy.polynomial import legendre

from ..mesh.geometry import CENTRE, TRIANGLE, VERTICES, CellGeometry
from ..surface.connectivity import NEXT, PREVIOUS

MARGIN = 16
"""The degree of quadrature beyond that of two test functions, for curved cells, whose integrands are no polynomials."""


class CurvatureMoments:
    """The integrals of the curvature against the basis of an element, on each owned cell.

    :arg geometry: the cells and their metric.
    :arg element: a FIAT element of polynomials.
    :arg form: the six integrals of alpha on each cell.
    """

    def __init__(self, geometry: CellGeometry, element: FiniteElement, form: np.ndarray) -> None:
        self._geometry = geometry
        self._element = element
        self._degree = 2 * element.degree() + MARGIN * geometry.curved
        self._rule = create_quadrature(TRIANGLE, self._degree)
        t, weights = legendre.leggauss(self._degree // 2 + 1)
        self._t = np.append((t + 1) / 2, (0, 1))  # the two ends come last, with no weight
        self._weights = np.append(weights / 2, (0, 0))

        means = 2 * element.tabulate(0, self._rule.get_points())[0, 0] @ self._rule.get_weights()
        self.inside = np.outer(form[:, :3].sum(axis=1) - form[:, 3:].sum(axis=1), means)
        """K dA. Shape (cells, nodes)."""
        means = np.array([element.tabulate(0, x)[0, 0] @ self._weights for x, _ in self._sides()])
        self.sides = form[:, 3:].T[..., None] * means[:, None]
        """The geodesic curvature of each side. Shape (3, cells, nodes)."""
        for cells in self._batches() if geometry.curved else ():
            self._add_levi_civita(cells)

    def masses(self) -> np.ndarray:
        """The mass matrices, in the metric's area. Shape (cells, nodes, nodes)."""
        x = self._rule.get_points()
        values = self._element.tabulate(0, x)[0, 0]
        areas = (self._geometry.densities(x, cells) * self._rule.get_weights() for cells in self._batches())
        return np.concatenate([values * area[:, None] @ values.T for area in areas])

    def _batches(self) -> list[np.ndarray]:
        size = len(self._geometry.areas)
        return np.array_split(np.arange(size), size * len(self._rule.get_weights()) // 2**16 + 1)

    def _sides(self) -> list[tuple[np.ndarray, np.ndarray]]:
        """The points on each side, and its tangent, which runs anticlockwise."""
        tangents = VERTICES[PREVIOUS] - VERTICES[NEXT]
        return [(start + self._t[:, None] * tangent, tangent) for start, tangent in zip(VERTICES[NEXT], tangents)]

    def _add_levi_civita(self, cells: np.ndarray) -> None:
        """Add -d omega inside, and d angle + omega on each side, whose angle is taken in the frame.

        Both are integrated by parts, so they need no second derivative of the metric.
        """
        geometry = self._geometry
        x = self._rule.get_points()
        tables = self._element.tabulate(1, x)
        omega = geometry.connection(x, cells) * self._rule.get_weights()[:, None]
        self.inside[cells] += omega[..., 1] @ tables[1, 0].T - omega[..., 0] @ tables[0, 1].T

        for side, (x, tangent) in enumerate(self._sides()):
            tables = self._element.tabulate(1, x)
            values = tables[0, 0].T
            slopes = (tangent[0] * tables[1, 0] + tangent[1] * tables[0, 1]).T
            along = (geometry.connection(x, cells) @ tangent * self._weights) @ values
            angle = np.angle((geometry.axes(x, cells) @ tangent) / (geometry.axes(CENTRE, cells) @ tangent))
            bending = angle[:, -1:] * values[-1] - angle[:, -2:-1] * values[-2] - (angle * self._weights) @ slopes
            self.inside[cells] -= along
            self.sides[side, cells] += along + bending
