"""Pictures of tangent fields on a shaded surface, drawn with no display."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping, Sequence
from os import PathLike, fsdecode
from typing import Any

import numpy as np
from firedrake import Function
from numpy.typing import ArrayLike

from ..mesh.gathered import GatheredCells
from ..mesh.geometry import VERTICES
from ..parallel import on_root
from .charts import INK, Outline, check_drawable, drawn_frames, drawn_points
from .sampling import Sampler, sector_lattice
from .tensors import as_direction_fields
from .whole_files import PICTURE_SUFFIXES, check_writable, whole_file

PIXELS = 600
"""The width and the height of a panel."""
GLYPHS = 26
"""The number of arrows or crosses across a panel."""
MAX_PANELS = 48
TRIANGLES = 72_000
"""Coarse cells are cut until a picture has about so many triangles, each of one colour."""
NEGLIGIBLE = 1e-6
"""A surface this much thinner than it is wide is flat, and a vector this much below the largest has no glyph."""
PALE = 0.88
"""The grey of what is seen only through a hole."""
_FILE_NAME = re.compile(r"\S+\.(?:[A-Za-z]{2}[A-Za-z0-9]*|3mf)(?![^\s,:;)])")
"""A word that ends in an extension."""


class View:
    """An orthographic view, which knows the triangle that each pixel shows. Nothing hidden can be drawn from it.

    :arg positions: all points that must be in view. Shape (points, 3).
    :arg triangles: the surface, as rows of ``positions``. Shape (triangles, 3).
    """

    def __init__(self, positions: np.ndarray, triangles: np.ndarray) -> None:
        from matplotlib.backends.backend_agg import FigureCanvasAgg
        from matplotlib.collections import PolyCollection
        from matplotlib.figure import Figure

        # Look along the thinnest axis, from a little above and to the side unless the surface is flat.
        extent = np.ptp(positions, axis=0)
        depth = 2 - int(np.argmin(np.round(extent / extent.max(), 2)[::-1]))
        up = 2 if depth == 1 else 1
        self.rotation = np.array([np.cross(np.eye(3)[up], np.eye(3)[depth]), np.eye(3)[up], np.eye(3)[depth]])
        if extent[depth] > NEGLIGIBLE * extent.max():
            c, s = np.cos(0.45), np.sin(0.45)
            tilt = np.array([(1, 0, 0), (0, c, -s), (0, s, c)])
            self.rotation = tilt @ np.array([(c, 0, -s), (0, 1, 0), (s, 0, c)]) @ self.rotation
        seen = positions @ self.rotation.T
        self._centre = (seen.max(axis=0) + seen.min(axis=0)) / 2
        self._width = 1.04 * np.ptp(seen[:, :2], axis=0).max()
        corners = self.project(positions)[triangles]
        normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
        self.normals = normals / np.linalg.norm(normals, axis=1, keepdims=True)

        # Paint each triangle's number as a colour, from back to front.
        order = np.argsort(corners[..., 2].mean(axis=1))
        colours = (np.arange(1, len(order) + 1)[:, None] >> [0, 8, 16] & 255) / 255
        figure = Figure(figsize=(1, 1), dpi=PIXELS, facecolor="black")
        axes = figure.add_axes((0, 0, 1, 1), xlim=(0, PIXELS), ylim=(0, PIXELS))
        axes.axis("off")
        axes.add_collection(PolyCollection(corners[order, :, :2], facecolors=colours, linewidths=0, antialiased=False))
        canvas = FigureCanvasAgg(figure)
        canvas.draw()
        painted = np.asarray(canvas.buffer_rgba())[::-1, :, :3].astype(int) @ [1, 1 << 8, 1 << 16]
        self.covered = painted > 0  # (PIXELS, PIXELS), as are the next two
        self.triangle = order[painted - 1]
        self.depth = np.where(self.covered, corners[self.triangle, :, 2].mean(axis=-1), -np.inf)
        self.faded = np.zeros_like(self.covered)

    def fade_inside(self, sides: np.ndarray) -> None:
        """Draw the side of the surface that is less in view pale and bare, so that a hole looks like one.

        :arg sides: a sign for each triangle that orients the surface, or 0.
        """
        facing = (sides * np.sign(self.normals[:, 2]))[self.triangle] * self.covered
        self.faded = facing * facing.sum() < 0

    def project(self, positions: np.ndarray) -> np.ndarray:
        """Take ``positions`` in space to two pixel coordinates and a depth that grows towards the eye."""
        return ((positions @ self.rotation.T - self._centre) / self._width + 0.5) * PIXELS

    def visible(self, positions: np.ndarray) -> np.ndarray:
        """Whether the surface leaves each of ``positions`` in sight."""
        seen = self.project(positions)
        x, y = seen[:, :2].astype(int).clip(0, PIXELS - 1).T
        return seen[:, 2] > self.depth[y, x] - PIXELS / 40

    def draw(self, axes: Any, magnitudes: np.ndarray, directions: np.ndarray, symmetry: int, top: float) -> None:
        """Colour by magnitude and add glyphs for direction.

        :arg axes: Matplotlib's axes.
        :arg magnitudes: shape (triangles,).
        :arg directions: u + i J u, where J is the quarter turn in the surface's metric. Shape (triangles, 3).
        :arg symmetry: the number of arms of a glyph. With 1 it is an arrow.
        :arg top: the magnitude at the end of the scale of colours.
        """
        from matplotlib import cm, colormaps, colors

        shades = colors.ListedColormap(colormaps["YlOrRd"](np.linspace(0.05, 0.67, 256)))  # light enough for glyphs
        scale = cm.ScalarMappable(colors.Normalize(0, top or 1), shades)
        axes.figure.colorbar(scale, ax=axes, shrink=0.6, fraction=0.04, pad=0.01).ax.set_title("$|u|$", size="medium")
        image = scale.to_rgba(magnitudes[self.triangle])
        image[..., :3] *= 0.55 + 0.45 * abs(self.normals @ (-0.3, 0.4, 0.866))[self.triangle, None]
        image[self.faded, :3] = PALE
        image[~self.covered] = 1
        axes.imshow(image, origin="lower", extent=(0, PIXELS, 0, PIXELS))

        step = PIXELS // GLYPHS
        y, x = np.mgrid[step // 2 : PIXELS : step, step // 2 : PIXELS : step].reshape(2, -1)
        shown = (self.covered & ~self.faded)[y, x] & (magnitudes[self.triangle[y, x]] > NEGLIGIBLE * top)
        x, y = x[shown], y[shown]
        seen = directions[self.triangle[y, x]] @ self.rotation.T
        style = {"pivot": "middle"} if symmetry == 1 else {"headwidth": 1, "headlength": 0, "headaxislength": 0}
        for angle in 2 * np.pi * np.arange(symmetry) / symmetry if len(x) else ():
            glyph = (np.exp(-1j * angle) * seen).real
            glyph *= step * (0.9 if symmetry == 1 else 0.42) / np.linalg.norm(glyph, axis=1, keepdims=True)
            axes.quiver(x, y, *glyph[:, :2].T, angles="xy", scale_units="xy", scale=1, width=0.004, color=INK, **style)


def _title(title: str | PathLike) -> str:
    """Escape each ``$`` that cannot be meant for a formula: in a path, in a file's name, or where none parses."""
    from matplotlib.mathtext import MathTextParser

    def escaped(text: str) -> str:
        return re.sub(r"(?<!\\)\$", r"\\$", text)

    text = fsdecode(title) if isinstance(title, PathLike) else str(title)
    text = text.encode(errors="backslashreplace").decode()  # a file's name need not be valid UTF-8
    if isinstance(title, PathLike):
        return escaped(text)
    text = _FILE_NAME.sub(lambda name: escaped(name[0]), text)
    try:
        for line in text.split("\n"):
            if "$" in line:
                MathTextParser("path").parse(line)
    except ValueError:
        return escaped(text)
    return text


def plot_fields(
    fields: Sequence[Function] | Mapping[str, Function] | Function,
    path: str | PathLike,
    symmetry: int = 1,
    titles: Sequence[str | PathLike] | None = None,
    markers: ArrayLike = (),
    indices: ArrayLike = 0,
) -> None:
    """Draw a panel for each of the first 48 fields. All ranks must call it together.

    :arg fields: tangent fields on one mesh: a list, a dictionary by title, or just one. A tensor is drawn as lines.
    :arg path: a .png, .pdf, .svg or .jpg file, which is written whole or not at all.
    :arg symmetry: the n of n-fold fields.
    :arg titles: one for each field. Matplotlib typesets what stands between two ``$``, except in a file's name.
    :arg markers: points to mark where they can be seen. Shape (points, 3).
    :arg indices: that of the singularity at each marker. A negative one gets a green square, and the rest a blue dot.
    :raises ValueError: if the format is unknown, or the surface has no coordinates or too many cells.
    :raises OSError: if the path cannot be written.
    """
    if isinstance(fields, Mapping):
        fields, titles = list(fields.values()), titles or list(fields)
    elif isinstance(fields, Function):
        fields = [fields]
    if not all(getattr(field, "ufl_shape", None) for field in fields):
        raise ValueError("plot_fields draws tangent vectors and tensors: write a scalar to a .vtu file instead")
    draw_sheet(fields, path, symmetry, titles, markers, indices)


def draw_sheet(
    fields: Sequence[Function],
    path: str | PathLike,
    symmetry: int = 1,
    titles: Sequence[str | PathLike] | None = None,
    markers: ArrayLike = (),
    indices: ArrayLike = 0,
    *,
    as_parts: bool = False,
    chart: Callable[[Any], None] | None = None,
) -> None:
    """Do the work of :func:`plot_fields`, for a list of fields.

    :arg as_parts: whether all panels have the colours of the first, and show only one side of the surface.
    :arg chart: draws one more panel, in the axes that it is given. Only rank 0 calls it.
    """
    drawn, symmetry = as_direction_fields(fields[:MAX_PANELS], symmetry)
    sampler = Sampler(drawn, symmetry)
    comm = sampler.geometry.comm
    on_root(comm, lambda: check_writable(path, PICTURE_SUFFIXES))
    cells = comm.allreduce(len(sampler.geometry.areas))
    if 6 * cells >= 1 << 24:  # a view numbers the triangles by 24-bit colours
        raise ValueError("the mesh has too many triangles to draw: write a .vtu file instead")
    check_drawable(sampler.geometry.mesh)
    points, local = sector_lattice(int(np.sqrt(TRIANGLES / 6 / cells)) + 1)
    x = points.coordinates() @ VERTICES
    outline = Outline(sampler.geometry.mesh)
    triangles = (len(points) * np.arange(cells)[:, None, None] + local).reshape(-1, 3)
    positions = np.vstack([sampler.gather(drawn_points(sampler.geometry, x)).reshape(-1, 3), outline.points])
    view = View(positions, triangles) if comm.rank == 0 else None
    sides = GatheredCells(sampler.geometry).orientations if as_parts else None
    if view is not None and sides is not None:
        view.fade_inside(sides.repeat(len(local)))
    frames = drawn_frames(sampler.geometry, x)

    from matplotlib.figure import Figure

    panels = min(len(fields), MAX_PANELS)
    places = panels + (chart is not None)
    columns = 2 if places == 4 and as_parts else min(places, max(3, int(np.ceil(np.sqrt(places)))))
    rows = -(-places // columns)
    figure = Figure(figsize=(4.2 * columns, 3.8 * rows + 0.2), dpi=120, layout="constrained")
    if panels < len(fields):
        figure.suptitle(f"The first {panels} of {len(fields)} fields")
    marks = np.reshape(markers, (-1, 3))
    negative = np.broadcast_to(np.less(indices, 0), len(marks))
    for i in range(panels):
        z = sampler.values(i, points)
        magnitudes = sampler.gather(abs(z)[:, local].mean(axis=2)).ravel()
        directions = sampler.gather((np.exp(-1j * np.angle(z))[..., None] * frames)[:, local[:, 0]]).reshape(-1, 3)
        if i == 0 or not as_parts:
            top = magnitudes.max()
        if view is not None:
            axes = figure.add_subplot(rows, columns, i + 1, title=_title(titles[i]) if titles else "")
            view.draw(axes, magnitudes, directions, symmetry, top)
            outline.draw(axes, view.project)
            for chosen, shape, colour in ((~negative, "o", "#1f77d4"), (negative, "s", "#14813c")):
                spots = view.project(marks[view.visible(marks) & chosen])
                axes.plot(*spots[:, :2].T, shape, color=colour, markeredgecolor="white")
            axes.axis("off")
    if chart is not None and view is not None:
        chart(figure.add_subplot(rows, columns, (places, rows * columns)))
    on_root(comm, lambda: whole_file(path, figure.savefig))
