"""How far the eigenvalues of the model can be from those of the surface that the input stands for.

No refinement removes this error, as all refinements share one model. Let T be a cell of the unrefined surface, and u
a normalised eigenfield. Four kinds of change on T move the eigenvalue, each by at most a multiple of a simple term:

- If the metric changes by the share d, the term is ``d * w_T``. The weight w_T is the integral over T of
  ``(|Du|^2 + lambda |u|^2) / 2``.
- If the curvature k, in radians, is added or lost, the term is ``n * k * m_T`` for n-fold fields. The density m_T is
  the mean of ``|u|^2`` on T.
- If the curvature k moves along T, of the length L and the area ``|T|``, the connection changes by ``k * L / |T|``.
  The term is the energy of that change, ``(n * k * L)^2 * m_T / |T|``.
- If the curvature k moves by the distance l, the same way in many cells, the term is ``n * k * l`` times the mean of
  ``|u| |Du|``.

The third is a perturbation of the Rayleigh quotient of second order, and the others of first order. The terms are
summed over the cells with no cancellation. A shape that was fitted or probed comes with its own d and k. For cells
that only sample a smooth surface, they follow from how much the cells turn.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from .connection import FLAT, SurfaceConnection
from .refinement import refined
from .sampling_terms import sampling_terms
from .scan_terms import scan_terms
from .sharp_tips import Tips
from .surface import Modes, Surface, Uncertainty
from .triangles import areas, edge_lengths

FACTORS = {
    "scan": (1.7, 0.55, 0.4, 6, 3.8, 0.3),
    "curved": (1.1, 4, 0.3, 0.32, 0, 0, 0),
    "normals": (1, 4, 0.3, 0.1, 1.4, 0.3, 1),
    "fitted": (1.5, 2, 5.3, 1),
}
"""The factors on ``scan_terms``, on ``sampling_terms`` for curved cells and for the normals, and on ``Fitted.terms``.

``benchmarks/estimates.py`` fits them, as the least that cover each true error on half of its corpus twice.
"""
MISFIT_FACTORS = (4, 2, 2, 600)
"""The factors for a formula, a CAD model or a metric, whose misfit is measured. The first two are twice the first-order
bounds, and the third is that bound, as its 1-form changes sign. The last is twice the most that six metrics with a
kink needed, which is about twice the squared degree, 12, of the polynomials that hold a metric."""
OTHER_READING = 1.25
"""The factor on the gap to another reading of the input, which has a surface error of its own."""
DENOISING_FROM = 10
"""A solve without the noise is worth its cost once the second-order term is this many times the first-order one."""
DENOISING = 1.5
"""The factor on the change that this solve shows, as averaging removes only most of the noise."""


@dataclass(frozen=True, eq=False)
class Sampled(Uncertainty):
    """Cells that only sample a smooth surface, unless the model "vertices" says that they are meant themselves."""

    limits_surface = True

    degree: int = 1
    """The degree of the cells that the input gave."""
    others: tuple[tuple[Surface, str], ...] = ()
    """Other readings of the input that the evidence allows, each with a note that names the option which decides."""
    blur: float = 0
    """How far along its normal the surface may be from the cells, where they were smoothed."""

    def matters(self, connection: SurfaceConnection) -> bool:
        return connection.model != "vertices"

    def terms(self, connection: SurfaceConnection, modes: Modes) -> tuple[str, np.ndarray]:
        """A key of ``FACTORS``, and the absolute changes of the eigenvalues without those. Shape (terms, fields)."""
        if connection.geometry.curved:
            return "curved", sampling_terms(connection, self.degree, modes)
        if connection.model == "normals":
            return "normals", sampling_terms(connection, self.degree, modes)
        return "scan", scan_terms(connection, modes)

    def errors(self, connection: SurfaceConnection, modes: Modes) -> np.ndarray:
        kind, terms = self.terms(connection, modes)
        errors = np.dot(FACTORS[kind], terms)
        if self.blur:  # such a move changes the metric by the mean curvature, which the bends of the edges hold
            cells = connection.geometry.cells
            bends = np.sum(edge_lengths(cells.corners) * cells.folds.on_sides(cells.folds.bends), axis=1)
            errors = errors + modes.energies @ (self.blur * bends / (2 * areas(cells.corners)))
        spectra = [values for surface, _ in self.others if (values := modes.solve(surface)) is not None]
        own = modes.eigenvalues
        # An error is relative to the true value, which may be the smaller.
        gaps = [
            abs(other - own) * np.divide(own, other, out=np.ones(len(own)), where=other > 0).clip(1)
            for other in spectra
        ]
        return errors + OTHER_READING * np.max(gaps, axis=0, initial=0)

    def advice(self, connection: SurfaceConnection, error: float, tol: float) -> Iterator[str]:
        if not self.matters(connection):
            return
        if error > tol:
            can_fit = (
                connection.model == "spread" and self.degree == 1 and connection.geometry.cells.vertices is not None
            )
            remedies = "A finer mesh, --smooth (smooth=True)" if can_fit else "A finer mesh"
            yield (
                f"the cells determine the surface that they sample only well enough for relative errors of {error:.1e} "
                f"(surface_errors). {remedies} or the exact shape would do better. If the cells themselves are meant, "
                "use --curvature vertices (curvature='vertices')"
            )
        yield from (note for _, note in self.others)


@dataclass(frozen=True, eq=False)
class Probed(Uncertainty):
    """A shape or a metric whose misfit to the cells is measured: a formula, a CAD model, a UFL tensor."""

    limits_model = True

    metric: np.ndarray | float = 0
    """d, for each triangle."""
    curvature: np.ndarray | float = 0
    """The k that may be added or lost, for each triangle."""
    turning: np.ndarray | float = 0
    """The mean size of a 1-form that may be added to the connection, for each triangle."""

    def resolved(self, surface: Surface, tol: float, symmetry: int) -> Surface:
        if not (surface.geometry.curved and len(surface.connection.corners)):
            return surface
        tips = Tips(surface, tol, symmetry)
        return self.with_tips(tips, tips.graded(surface)) if tips.deficits.max() > FLAT else surface

    @staticmethod
    def with_tips(tips: Tips, graded: Surface) -> Surface:
        """Narrow the cells at the tips of a probed surface, and charge it with the angle that they still miss."""
        root, missed = tips.fanned(graded)
        before = root.uncertainty
        assert isinstance(before, Probed)
        return replace(root, uncertainty=replace(before, curvature=before.curvature + missed))

    def on_children(self, parents: np.ndarray) -> Self:
        children = np.bincount(parents)
        metric, turning = (np.broadcast_to(share, children.shape)[parents] for share in (self.metric, self.turning))
        return replace(self, metric=metric, curvature=(self.curvature / children)[parents], turning=turning)

    def matters(self, connection: SurfaceConnection) -> bool:
        return bool(np.any(self.metric) or np.any(self.curvature))

    def errors(self, connection: SurfaceConnection, modes: Modes) -> np.ndarray:
        # The misfit of a metric has a term of second order: at a kink it is small, but its derivative is not.
        steep = modes.symmetry * self.metric * connection.geometry.has_metric
        terms = (
            modes.energies * self.metric,
            modes.densities * modes.symmetry * self.curvature,
            modes.currents * modes.symmetry * self.turning,
            modes.densities * steep**2,
        )
        return np.dot(MISFIT_FACTORS, np.sum(terms, axis=2))

    def cause(self, error: float) -> str:
        return f"the cells follow the model only well enough for {error:.1e}"


@dataclass(frozen=True, eq=False)
class Fitted(Uncertainty):
    """A smooth shape through vertices that may be noisy.

    Noise is a random d, whose first-order terms largely cancel. It adds curvature of about its own size, which gives a
    crude term of second order. Where that term matters the effect is measured instead, by averaging the noise away.
    """

    limits_model = limits_surface = True

    metric: np.ndarray
    """d, for each triangle."""
    curvature: np.ndarray
    """The k that may be added or lost, for each triangle."""
    noise: np.ndarray
    """The random d, for each triangle."""
    denoised: Callable[[], Surface | None] = lambda: None
    """Gives the fit with most of the noise averaged away, the same at each call, or None if there is none."""

    def matters(self, connection: SurfaceConnection) -> bool:
        return True

    def terms(self, connection: SurfaceConnection, modes: Modes) -> tuple[str, np.ndarray]:
        """As for :class:`Sampled`: the changes from the metric, the curvature, and noise to first and second order."""
        random = np.linalg.norm(modes.energies * self.noise, axis=1)
        second_order = modes.densities @ (modes.symmetry * self.noise) ** 2
        if np.any(second_order > DENOISING_FROM * random) and (denoised := self.denoised()):
            if (others := modes.solve(denoised)) is not None:
                # One value can stay put by chance, so each is charged with the largest relative change. That includes
                # the discretisation error of the cheap solve, which errs on the safe side.
                change = np.max(abs(modes.eigenvalues - others) / (others + modes.scale))
                second_order = np.minimum(second_order, DENOISING * change * (modes.eigenvalues + modes.scale))
        flux = modes.symmetry * self.curvature
        return "fitted", np.array([modes.energies @ self.metric, modes.densities @ flux, random, second_order])

    def errors(self, connection: SurfaceConnection, modes: Modes) -> np.ndarray:
        kind, terms = self.terms(connection, modes)
        return np.dot(FACTORS[kind], terms)

    def cause(self, error: float) -> str:
        return (
            f"the data determine the surface only well enough for {error:.1e}. "
            "More vertices, or less noisy ones, would do better"
        )


@dataclass(frozen=True, eq=False)
class StandIn(Uncertainty):
    """Cells that stand in for another surface on the same unrefined triangles, to which a tolerance refers."""

    meant: Surface
    note: str = ""
    """What to tell the user who asks for one."""

    def resolved(self, surface: Surface, tol: float, symmetry: int) -> Surface:
        quarterings = round(np.log(len(surface.faces) / len(self.meant.faces)) / np.log(4))
        meant = refined(self.meant, quarterings)
        cells = replace(meant.triangulation, given=surface.triangulation.given)
        return replace(meant, triangulation=cells, notes=[self.note] * bool(self.note))
