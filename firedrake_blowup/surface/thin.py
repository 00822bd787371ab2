"""How much curvature a thin triangle can hold.

A field turns across a corner by that corner's share of the angle defect. In a thin triangle, the turn at a wide corner
happens within the triangle's height. What the elements miss of it then costs an energy that grows as the height
shrinks, and whose finite part has either sign. So wide corners of thin triangles leave their shares to other corners.
"""

from collections.abc import Callable

import numpy as np

from .connectivity import NEXT, PREVIOUS, Connectivity
from .defects import counted, first_few, thin_edge
from .triangles import angles

ROOM = 8
"""A corner holds this many times its triangle's smallest angle. Scans need up to 5, and errors show from about 30."""
OVERLOAD = 4
"""Where no other corner can take the rest, a corner may hold this many times its room."""
HARMLESS = 0.1
"""The spurious energy is of the size share^2 / (the smallest angle). Below this, a corner may hold any share."""

Totals = Callable[[np.ndarray], np.ndarray]
"""Takes a value for each corner to the sum around that corner's vertex."""


def _room(corner_angles: np.ndarray) -> np.ndarray:
    """The largest share that a corner of each triangle should hold. Shape (triangles, 1)."""
    return ROOM * np.minimum(np.minimum(corner_angles[:, :1], corner_angles[:, 1:2]), corner_angles[:, 2:])


def shared_out(defects: np.ndarray, corner_angles: np.ndarray, totals: Totals) -> np.ndarray:
    """Share each vertex's angle defect among its corners: by angle, as far as their triangles have room.

    :arg defects: the defect of the vertex at each corner. Shape (triangles, 3).
    :arg corner_angles: of the same shape.
    :arg totals: sums values around each vertex.
    :returns: the share of each corner.
    """
    wanted = abs(defects) * corner_angles / totals(corner_angles)
    weights = corner_angles / np.maximum(wanted / _room(corner_angles), 1)
    return defects * weights / totals(weights)


def overloaded(shares: np.ndarray, corner_angles: np.ndarray) -> np.ndarray:
    """Whether each corner is wide and its share too large, as happens if every triangle at its vertex is thin."""
    room = _room(corner_angles)
    return (corner_angles > room) & (abs(shares) > OVERLOAD * room) & (ROOM * shares**2 > HARMLESS * room)


def fan_totals(fans: np.ndarray) -> Totals:
    """The sum around each vertex, from a label for the vertex at each corner."""
    return lambda values: np.bincount(fans.ravel(), values.ravel())[fans]


def corners_without_room(connectivity: Connectivity, corners: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Find the corners of flat triangles that cannot hold their curvature.

    :returns: whether each corner is :func:`overloaded`, and whether it is wide and has no room for a share by angle.
    """
    corner_angles = np.maximum(angles(corners), np.finfo(float).eps)  # repair meets triangles of no area
    room = _room(corner_angles)
    if not (wide := corner_angles > room).any():
        return wide, wide
    totals = fan_totals(connectivity.fans)
    open_sides = connectivity.side_valences != 2
    sums = totals(corner_angles)
    defects = np.where(totals(open_sides[:, NEXT] | open_sides[:, PREVIOUS]) == 0, 2 * np.pi - sums, 0)
    full = wide & (abs(defects) * corner_angles > room * sums)
    return overloaded(shared_out(defects, corner_angles, totals), corner_angles), full


def thin_fans(connectivity: Connectivity, corners: np.ndarray, names: np.ndarray) -> list[str]:
    """A line of text on the overloaded vertices, with the edge to blame at each, or no line if there are none.

    :arg names: the source's number of the vertex at each corner.
    """
    triangles, at = np.nonzero(corners_without_room(connectivity, corners)[0])
    vertices, firsts = np.unique(names[triangles, at], return_index=True)
    if not len(vertices):
        return []
    places = (f"vertex {v} ({thin_edge(corners[c], names[c])})" for v, c in zip(vertices, triangles[firsts]))
    return [
        f"{counted(len(vertices), 'curved vertex', 'curved vertices')} among thin triangles only, which cannot hold "
        f"the curvature: {first_few(places, len(vertices))}"
    ]
