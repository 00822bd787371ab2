"""What flat triangles in space stand for, by the :mod:`.evidence`.

=============================================  ===============  ==================================================
The triangles                                  Read as          With
=============================================  ===============  ==================================================
are the steps of a mask                        a sample         the steps smoothed
have sharp edges that are ragged               a sample         those sharpened, if the rest is smooth
have sharp edges that are not                  a tessellation
have no sharp edges, and are long              a tessellation
have none, and are short or even               a sample
=============================================  ===============  ==================================================

A tessellation gets the connection of its normals, with its shallow creases. A sample gets the spread one, with its
resolved tips. Where a measure is near its divide, the surface error covers the other reading.
"""

from dataclasses import replace

import numpy as np

from ...surface.connection import Normals, Spread, SurfaceConnection
from ...surface.defects import counted
from ...surface.folds import COPLANAR, CREASE_ANGLE, Folds
from ...surface.geometry import Geometry
from ...surface.surface import Surface
from ...surface.triangles import areas, edge_lengths
from ...surface.uncertainty import Sampled
from .evidence import LONG, RAGGED, coarseness, even_coarseness, in_polygons, raggedness
from .samples import sample_connections
from .shallow_creases import blunt_tips, shallow_creases
from .staircases import staircase

COARSEST_ROUND = 55
"""In degrees. No round is cut into strips that bend by more: a cylinder of six sides is a hexagonal prism."""
EVEN_FACETS = 1.1
"""The strips of a round differ in area by less than this factor. A chamfer is smaller than its faces."""
BLUR = 0.3
"""In median edges: how far a smoothed mask is from its surface, on the whole. A voxel's own doubt is 1 / sqrt(12)."""
AS_GIVEN = "--no-repair (repair=False)"


def interpreted(surface: Surface, crease_angle: float, repair: bool = False) -> Surface:
    """Give a checked surface the connection that its triangles suggest, unless its source has settled that.

    :arg surface: an unrefined surface.
    :arg crease_angle: in degrees. Edges that bend by more are sharp.
    :arg repair: whether to undo what a grid has done to a sample: its steps, its ragged creases and its cut corners.
    """
    geometry = surface.geometry
    if surface.connection.settled or not geometry.flat or surface.vertices is None:
        return replace(surface, connection=replace(surface.connection, crease_angle=crease_angle))
    folds = geometry.cells.folds
    if not np.any(folds.bends > COPLANAR):
        return replace(surface, connection=Spread(geometry, "the cells lie in a plane", crease_angle=crease_angle))

    notes = list(surface.notes)
    sharp = folds.bends > np.radians(crease_angle)
    length, ragged = coarseness(folds), raggedness(folds, sharp)
    even = even_coarseness(folds)
    stairs = staircase(folds, surface.vertices) if ragged is not None and length < LONG[2] else None
    if stairs:
        if repair:
            geometry = Geometry(replace(geometry.cells, vertices=stairs.smoothed()))
            notes.append(
                f"smoothed the steps of a mask, within half of its voxels of {stairs.voxel:.3g}. {AS_GIVEN} keeps them"
            )
        is_cad, weak, reason = False, False, "it is the surface of a mask"
    elif ragged is None:
        is_cad = length > max(LONG[1], even)
        weak = length > LONG[0] and not (is_cad and length > LONG[2])
        reason = "its cells are as long as its faces" if is_cad else "its cells are small or even"
    else:
        is_cad, weak = ragged < RAGGED[1], RAGGED[0] < ragged < RAGGED[2]
        # A few even triangles, of which only some meet sharply, may as well be a rough sample.
        weak |= is_cad and LONG[1] < length < even and not (sharp.all() or in_polygons(folds))
        reason = "its sharp edges form unbroken creases" if is_cad else "its sharp edges are ragged"

    others: list[tuple[SurfaceConnection, str]] = []
    connection: SurfaceConnection
    blur = BLUR if stairs else 0
    if is_cad:
        connection = _tessellation(geometry, f"a CAD mesh: {reason}", crease_angle)
        if crease_angle == CREASE_ANGLE and (edges := _possible_rounds(folds)):  # any other angle was chosen
            note = (
                f"{counted(edges, 'crease edge')} between equal facets may be a coarse round, which the surface errors "
                f"cover. If so, give --crease-angle {COARSEST_ROUND} (crease_angle={COARSEST_ROUND})"
            )
            others.append((_tessellation(geometry, reason, COARSEST_ROUND), note))
        if weak:
            others.append((Spread(geometry, reason), _weak_note("a CAD mesh", "a scan", "spread")))
    else:
        sample = sample_connections(geometry, f"a sample: {reason}", crease_angle, repair, bool(stairs))
        connection = sample.connection
        if sample.sharpened and not stairs:
            blur = BLUR / 2  # its vertices are on the surface, but its creases are cut off
            notes.append(f"sharpened the ragged creases that a grid has left. {AS_GIVEN} keeps their curvature")
        if sample.rounded:
            note = (
                f"{counted(len(connection.corners), 'corner')} may be rounded within a few cells, which the surface "
                f"errors cover. They are taken to be sharp; {AS_GIVEN} leaves them round"
            )
            others.append((sample.rounded, note))
        if sample.pointed:
            note = "some round corners may be sharp, which the surface errors cover. A finer grid would decide"
            others.append((sample.pointed, note))
        if weak:
            others.append(
                (_tessellation(geometry, reason, crease_angle), _weak_note("a scan", "a CAD mesh", "normals"))
            )
    blur *= float(np.median(edge_lengths(geometry.cells.corners))) if blur else 0
    readings = tuple((Surface.of(other, Sampled(blur=blur)), note) for other, note in others)
    return Surface.of(connection, Sampled(others=readings, blur=blur), notes)


def _weak_note(taken: str, other: str, model: str) -> str:
    return (
        f"this is read as {taken}, but may be {other}, which the surface errors cover. "
        f"If so, give --curvature {model} (curvature='{model}')"
    )


def _tessellation(geometry: Geometry, reason: str, crease_angle: float) -> Normals:
    folds, limit = geometry.cells.folds, np.radians(crease_angle)
    shallow = shallow_creases(folds, limit)
    tips = blunt_tips(folds, shallow | (folds.bends > limit))
    return Normals(
        geometry,
        reason,
        crease_angle=crease_angle,
        shallow_creases=np.flatnonzero(shallow),
        corners=np.flatnonzero(tips),
        true_creases=True,
    )


def _possible_rounds(folds: Folds) -> int:
    """Count the sharp edges that could as well be those of a cylinder with seven or eight sides."""
    facets = folds.facets[folds.connectivity.twins // 3]
    sizes = np.bincount(folds.facets, areas(folds.corners))[facets]
    bends = np.degrees(folds.bends)
    possible = (CREASE_ANGLE < bends) & (bends < COARSEST_ROUND) & (sizes.max(axis=0) < EVEN_FACETS * sizes.min(axis=0))
    neighbours = np.bincount(
        np.unique(np.sort(facets[:, possible], axis=0), axis=1).ravel(), minlength=facets.max() + 1
    )
    return int(np.sum(possible & np.any(neighbours[facets] == 2, axis=0)))  # a strip has one on each side
