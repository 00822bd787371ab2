"""The connection of a sample: the spread one, with sharpened :mod:`.ragged_creases` and resolved :mod:`.tips`."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...surface.connection import Spread
from ...surface.folds import Folds
from ...surface.geometry import Geometry
from ...surface.thin import fan_totals
from ...surface.triangles import areas, edge_lengths
from .evidence import LONG, SHORT, coarseness, relative_lengths
from .flows import least_flows
from .ragged_creases import sharpened_defects
from .tips import ALONE, Tip, gathering_form, resolved_tips

ON_CREASES = 0.6
"""A grid has made the creases ragged only if the sharp edges hold this share of the squared angle defects."""
SMOOTH = np.radians(4.5)
"""Half of the area must also bend by less than this, or be in a decimator's long cells. A scan that is rough all over
shows no faces for its creases to side with."""


class Sample(NamedTuple):
    """The reading of a sample."""

    connection: Spread
    sharpened: bool
    """Whether its curvature is that of filtered normals."""
    rounded: Spread | None
    """The same without its tips, if those were gathered from several vertices."""
    pointed: Spread | None
    """The same with the tips that only nearly stand alone, if there are any."""


def sample_connections(geometry: Geometry, reason: str, crease_angle: float, repair: bool, mask: bool) -> Sample:
    """Read flat triangles as samples of a surface that is smooth but for some creases and tips.

    :arg geometry: the triangles.
    :arg reason: why they are read so.
    :arg crease_angle: in degrees. Edges that bend by more are sharp.
    :arg repair: whether curvature may be moved from one vertex to another.
    :arg mask: whether they are a smoothed mask, all of whose creases are blunt and uneven.
    """
    cells = geometry.cells
    folds = cells.folds
    plain = Spread(geometry, reason, crease_angle=crease_angle)
    doubtful = folds.vertices_on(folds.bends > np.radians(crease_angle)) | mask
    defects = sharpened_defects(folds, doubtful) if repair and (mask or _is_gridded(folds, doubtful)) else None
    form = None if defects is None else _with_defects(plain, defects)

    def with_tips(tips: list[Tip]) -> Spread:
        connection = replace(plain, corners=np.array([tip.vertex for tip in tips], dtype=int))
        if form is not None or (tips and repair):
            before = plain.form if form is None else form
            connection.correction = before + gathering_form(cells, before, tips) - connection.form
        return connection

    if defects is None:
        tips = resolved_tips(cells, folds.defects, slice(None if repair else 1))
        return Sample(with_tips(tips), False, plain if any(tip.rounded for tip in tips) else None, None)
    # The filter gathers any curvature within a ring or two, so only wider windows tell.
    tips, possible = (resolved_tips(cells, defects, slice(2, None), share) for share in (ALONE, 2 * ALONE))
    rounded = with_tips([]) if tips else None
    return Sample(with_tips(tips), True, rounded, with_tips(possible) if len(possible) > len(tips) else None)


def _with_defects(plain: Spread, defects: np.ndarray) -> np.ndarray:
    """The 1-form of a connection, changed so that it spreads other ``defects``."""
    cells, form = plain.geometry.cells, plain.form
    # A crease's curvature belongs in the small triangles on it, and not in a decimator's long ones beside it.
    lengths = edge_lengths(cells.corners)
    weights = plain.geometry.angles / np.maximum(lengths.max(axis=1, keepdims=True), 1.5 * np.median(lengths)) ** 3
    wanted = np.sum(defects[cells.faces] * weights / fan_totals(cells.faces)(weights), axis=1)
    return np.hstack([form[:, :3], least_flows(cells.connectivity, cells.corners, form.sum(axis=1) - wanted)])


def _is_gridded(folds: Folds, on_creases: np.ndarray) -> bool:
    squares = folds.defects**2
    if squares[on_creases].sum() <= ON_CREASES * squares.sum():
        return False
    sizes = areas(folds.corners)
    if np.quantile(folds.on_sides(folds.bends).mean(axis=1), 0.5, weights=sizes, method="inverted_cdf") < SMOOTH:
        return True
    return coarseness(folds) > LONG[1] and np.median(relative_lengths(folds)) < SHORT
