"""What a caller has asked for, apart from the resolution: the surface that is meant, and its operators."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from firedrake import MeshGeometry

from ..bochner.operator import BochnerLaplacian, Boundary
from ..bochner.pull_back import GivenCells
from ..mesh.building import mesh_of
from ..mesh.curvature_model import CurvatureChoice
from ..mesh.geometry import CellGeometry
from ..mesh.moved import placement
from ..mesh.recovery import places_in, recovered_surface, surface_of_metric
from ..mesh.source import Origin, origin
from ..progress import logger
from ..surface.corners import corner_exponents
from ..surface.resolution import AFFORDABLE, DEFAULT_TOLERANCE, FIELD_MODES, START_AIM, sufficient, work
from ..surface.surface import Surface
from ..surface.uncertainty import Sampled, StandIn
from .marking import Plan

MOST_HALVINGS = 20
"""A corner that asks for more is so flat that little of the energy is there."""
CELLS_PER_HALVING = 12
"""What halving the sides at a corner adds to a mesh."""


@dataclass(eq=False)
class Request:
    """A mesh, with the arguments of :class:`BochnerLaplacian` that hold on all its refinements.

    All ranks must use it together.
    """

    mesh: MeshGeometry
    choice: CurvatureChoice
    boundary: Boundary = "free"
    symmetry: int = 1
    solver_parameters: dict | None = None
    options_prefix: str | None = None
    metric: Any = None

    @classmethod
    def of(cls, operator: BochnerLaplacian) -> Request:
        """The request that an operator stands for."""
        options = operator.boundary, operator.space.symmetry, operator.solver_parameters, operator.options_prefix
        return cls(operator.mesh, operator.curvature_choice, *options, operator.space.geometry.metric)

    def surface(self, tol: float) -> Surface:
        """The surface that a tolerance refers to, with its curvature model, in cells that hide no feature of it."""
        if self.metric is None:
            surface = replace(recovered_surface(self.mesh), notes=[]).marked()
        else:
            surface = surface_of_metric(self.mesh, self.metric, tol)
        surface = surface.uncertainty.resolved(surface, tol, self.symmetry)
        surface = replace(surface, connection=surface.connection.as_model(self.choice.model))
        if isinstance(surface.uncertainty, Sampled) and not self.choice.automatic:  # the caller has chosen the reading
            others = tuple(
                other for other in surface.uncertainty.others if other[0].connection.model == self.choice.model
            )
            surface = replace(surface, uncertainty=replace(surface.uncertainty, others=others))
        return surface

    @cached_property
    def _source(self) -> Origin | None:
        """Where the cells lie on the surface that :meth:`surface` starts from. None if that is gathered from them."""
        return placement(self.mesh) if self.metric is None else None

    def has_cells_of(self, surface: Surface, degree: int | None = None) -> bool:
        """Whether the mesh has the very cells of a flat surface that came from :meth:`surface`.

        :arg degree: also accept curved cells, if the mesh follows them as closely as fields of this degree need.
        """
        given = surface.triangulation.given
        close = self.metric is None and self.mesh.ufl_coordinate_element().embedded_superdegree >= (degree or np.inf)
        if not (given and (surface.geometry.flat or close) and len(given.root.faces) == len(surface.faces)):
            return False
        return self._source is None or not isinstance(self._source.surface.uncertainty, StandIn)

    def _places(self, surface: Surface, geometry: CellGeometry | None = None) -> tuple[np.ndarray, np.ndarray]:
        """Where the mesh's owned cells lie among the given triangles of a surface, as an ``Origin`` has it.

        :arg geometry: the mesh's own, if it is at hand.
        """
        if source := self._source:
            return source.triangles, source.corners
        assert surface.triangulation.given
        return places_in(surface.triangulation.given.root, geometry or CellGeometry(self.mesh))

    def triangles(self, surface: Surface, operator: BochnerLaplacian) -> np.ndarray:
        """The surface's triangle for each owned cell of an :meth:`operator` on it."""
        source = origin(operator.mesh)
        if source and operator.mesh is not self.mesh:
            return source.triangles
        return self._places(surface, operator.space.geometry)[0]

    def operator(
        self, surface: Surface, degree: int, enriched: bool = True, mesh: MeshGeometry | None = None
    ) -> BochnerLaplacian:
        """Make the operator of a degree on a surface, in the surface's curvature model.

        :arg enriched: as for :class:`BochnerLaplacian`. Only a mesh that remembers its surface allows it.
        :arg mesh: one of the surface's flat cells, if it is at hand. By default the caller's, if that will do.
        """
        if mesh is None and (self._source or not enriched) and self.has_cells_of(surface):
            mesh = self.mesh
        if mesh is None:
            mesh = self._new_mesh(surface, degree)
        options = self.boundary, self.symmetry, None, self.solver_parameters, self.options_prefix
        operator = BochnerLaplacian(mesh, degree, surface.connection.model, *options, enriched=enriched)
        operator.curvature_choice = self.choice
        return operator

    def for_forms(self, surface: Surface, count: int) -> tuple[MeshGeometry, int]:
        """Choose a mesh and a degree for the lowest modes of a form in bT, which has no shape functions for corners.

        A field goes as r^b there. The share of an eigenvalue that the cells miss is about b / 4^(b k) after k halvings.

        :arg surface: the result of :meth:`surface`.
        :returns: the caller's mesh if that will do. On any other, the degree is at least 2.
        """
        cells, least = sufficient(surface, count, self.symmetry)
        degree = max(least, 2)
        b = corner_exponents(surface.connection, self.symmetry).clip(max=1)
        halvings = np.ceil(np.log(b / (START_AIM * DEFAULT_TOLERANCE)) / np.log(4) / b).clip(0, MOST_HALVINGS) * (b < 1)
        room = max(AFFORDABLE / work(1, degree) - len(cells.faces), 0) / CELLS_PER_HALVING
        if halvings.sum() > room:
            halvings *= room / halvings.sum()
            if self.mesh.comm.rank == 0:
                logger.warning("this surface has too many corners to resolve each to 1%: the values may be low")
        grades = np.pad(halvings.astype(int), (0, len(cells.triangulation.vertex_ids) - len(b)))[cells.faces]
        cells = Plan(degree, np.zeros(len(grades), dtype=int), grades, 0).applied(cells)
        if self.has_cells_of(cells, degree):
            return self.mesh, least
        return self._new_mesh(cells, degree), degree

    def _new_mesh(self, surface: Surface, degree: int) -> MeshGeometry:
        """A mesh of a surface, in cells that suit fields of a degree."""
        return mesh_of(replace(surface, geometry=surface.geometry.suiting(degree), notes=[]), self.mesh.comm)

    def given_cells(self, surface: Surface) -> GivenCells:
        """What brings fields on a refinement of :meth:`surface` back to the mesh."""
        return GivenCells(self.mesh, self.metric, *self._places(surface))


def resolved_operator(operator: BochnerLaplacian) -> tuple[BochnerLaplacian, GivenCells | None]:
    """Give an operator whose degree was left open the cells that a field needs. The result is kept. Collective.

    :returns: the operator itself, and None, if its degree was given or its own cells will do. Else one on other cells,
        and what brings its fields back.
    """
    if not operator.resolution_is_open or operator.space.geometry.metric is not None:
        return operator, None
    if operator.resolved is None:
        request = Request.of(operator)
        surface = request.surface(DEFAULT_TOLERANCE)
        cells, degree = sufficient(surface, FIELD_MODES, request.symmetry)
        if degree <= operator.space.degree and request.has_cells_of(cells):
            return operator, None
        finer = request.operator(cells, degree, enriched=False)
        operator.resolved = finer, None if finer.mesh is operator.mesh else request.given_cells(surface)
    return operator.resolved
