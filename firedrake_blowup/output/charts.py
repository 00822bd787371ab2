"""Where a surface is drawn: at its coordinates, or if it has none, on its fundamental polygon."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from firedrake import MeshGeometry

from ..mesh.geometry import CellGeometry
from ..mesh.source import origin
from ..surface.geometry import Chart
from ..surface.shapes import barycentric
from ..surface.triangles import in_space
from .sampling import check_embedded

STEP = 1e-6
"""The step, in the reference cell, of the central differences that carry directions onto a chart."""
APART = 1e-6
"""The two sides of an edge that a chart puts further apart than this lie on the polygon's outline."""
INK = "#15153a"


def chart_of(mesh: MeshGeometry) -> Chart | None:
    """The fundamental polygon on which ``mesh`` is drawn, or None if it has none."""
    source = origin(mesh)
    return source.surface.geometry.chart if source else None


def check_drawable(mesh: MeshGeometry) -> None:
    """Raise a ValueError if ``mesh`` has neither coordinates nor a fundamental polygon."""
    if chart_of(mesh) is None:
        check_embedded(mesh, "pictures")


def drawn_points(geometry: CellGeometry, x: np.ndarray) -> np.ndarray:
    """Where a picture shows the reference points ``x`` of each owned cell. Shape (cells, points, 3)."""
    source = origin(geometry.mesh)
    chart = chart_of(geometry.mesh)
    if source is None or chart is None:
        return geometry.points(x)
    parents, corners = source.in_root
    lam = barycentric(x) @ corners  # in the unrefined triangles
    return in_space(chart.shape(parents, lam))


def drawn_frames(geometry: CellGeometry, x: np.ndarray) -> np.ndarray:
    """How a picture shows e_1 + i e_2, the frame of each owned cell, at the reference points ``x``.

    If the reference axes are the complex numbers a and b in the frame, and the chart maps them to the vectors
    A and B, then e_1 + i e_2 goes to i (a B - b A) / Im(conj(a) b). The shape broadcasts to (cells, points, 3).
    """
    if chart_of(geometry.mesh) is None:
        return geometry.frames(x)
    first, second = (drawn_points(geometry, x + step) - drawn_points(geometry, x - step) for step in STEP * np.eye(2))
    a, b = np.moveaxis(geometry.axes(x)[..., None], 2, 0)
    return 1j * (a * second - b * first) / (2 * STEP * (a.conj() * b).imag)


class Outline:
    """The sides of the fundamental polygon with their letters, and the boundary of the Poincare disk.

    :arg mesh: the mesh that is drawn. If it has no fundamental polygon, the outline is empty.
    """

    def __init__(self, mesh: MeshGeometry) -> None:
        self.sides = self.circles = np.empty((0, 2, 3))  # (lines, points, 3)
        self.labels = []
        source = origin(mesh)
        chart = chart_of(mesh)
        if source is None or chart is None:
            return
        triangles, opposite = np.divmod(source.surface.root.connectivity.twins.ravel(), 3)
        t = np.linspace(0, 1, 9)[:, None]
        start, end = (np.eye(3)[(opposite + step) % 3, None] for step in (1, 2))
        sides = in_space(chart.shape(triangles, (1 - t) * start + t * end)).reshape(2, -1, len(t), 3)
        middles = sides[:, :, len(t) // 2]
        self.sides = np.concatenate(sides[:, np.linalg.norm(middles[0] - middles[1], axis=-1) > APART])
        centre = self.sides.mean(axis=(0, 1))
        for letter, middle in chart.labels:
            outward = in_space(middle) - centre
            self.labels.append(
                (letter, in_space(middle) + 0.05 * np.ptp(self.sides[..., 0]) * outward / np.linalg.norm(outward))
            )
        if chart.hyperbolic:
            angles = np.linspace(0, 2 * np.pi, 200)
            self.circles = in_space(np.column_stack([np.cos(angles), np.sin(angles)]))[None]

    @property
    def points(self) -> np.ndarray:
        """The points of the outline that a view must include, beside the surface. Shape (points, 3)."""
        return np.vstack([self.circles.reshape(-1, 3), *(position for _, position in self.labels)])

    def draw(self, axes: Any, project: Callable[[np.ndarray], np.ndarray]) -> None:
        """Draw on Matplotlib's ``axes``. ``project`` takes points in space to pixels."""
        for lines, colour in ((self.sides, INK), (self.circles, "grey")):
            axes.plot(*project(lines)[..., :2].T, color=colour, linewidth=0.8, scalex=False, scaley=False)
        for letter, position in self.labels:
            axes.text(*project(position)[:2], f"${letter}$", ha="center", va="center", fontsize=8)
