"""Warnings against a curvature model that does not suit its surface."""

from __future__ import annotations

import numpy as np

from ..progress import logger
from .connection import SurfaceConnection, angle_defects
from .defects import counted

SHARP = np.radians(25)
"""A corner with a larger angle defect is sharp."""
FEW = 200
"""So many sharp corners are few. The noise of a scan has more."""
STRAY_CORNERS = 20
"""The most corners of a Platonic solid. On a mesh that no CAD program made, more may well be noise."""


def note_curvature(connection: SurfaceConnection, rank: int) -> None:
    """Warn, on rank 0, if a model spreads corners that look true, or keeps some that look like noise."""
    notes = {"spread": _corner_note, "normals": _noise_note}
    if rank == 0 and connection.model in notes and (note := notes[connection.model](connection)):
        logger.warning(note)
    connection.geometry.cells.forget()


def _corner_note(connection: SurfaceConnection) -> str | None:
    if connection.correction is not None:  # the reading has dealt with them
        return None
    defects = abs(angle_defects(connection.geometry))
    sharp = (defects > SHARP) & ~connection.kept
    if not (sharp.sum() <= FEW and defects[sharp].sum() > defects.sum() / 2):
        return None
    return (
        f"{defects[sharp].sum() / defects.sum():.0%} of the curvature sits in {counted(sharp.sum(), 'sharp corner')}. "
        "The spread model moves it into the cells around them, so this is not the spectrum of the polyhedron: "
        "--curvature vertices (curvature='vertices') gives that, and normals that of a part with creases"
    )


def _noise_note(connection: SurfaceConnection) -> str | None:
    if connection.geometry.curved or connection.true_creases:
        return None
    corners = np.count_nonzero(connection.cones)
    if corners <= STRAY_CORNERS:
        return None
    return (
        f"the normals find {corners} corners, on a mesh with no sign of a CAD program. If these are noise, the "
        "eigenvalues are too high: take --curvature spread (curvature='spread'), or a larger crease angle"
    )
