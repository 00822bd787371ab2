"""The zeros of an n-direction field, from its winding numbers.

The boundary of a blown-up cell consists of three edges and three arcs. The turn of the field along each piece is the
sum of the principal values of the changes of its angle between consecutive nodes. Around a cell these add up to 2 pi n
times the index inside. Around an inner vertex, n times the angle defect less the turns along its arcs is 2 pi n times
the index there. Each edge and each arc is counted twice, with opposite signs, so on a closed surface the indices sum to
the Euler characteristic exactly, whatever the field.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from FIAT.reference_element import make_lattice

from ..mesh.geometry import CENTRE, EDGE_SIDES, EDGE_TANGENTS, VERTICES
from ..output.charts import drawn_points
from ..output.sampling import numbering
from ..spaces.tangent_space import OTHERS, TangentSpace
from ..surface.connectivity import NEXT, PREVIOUS

FAINT = 0.2
"""A field that is below this share of its median size at a cell's corners all but vanishes at that corner."""
SEARCH = np.array(make_lattice(VERTICES, 24, interior=1))
"""The points among which a zero is sought in the cell of a CAD mesh, which may be as long as the part."""


@dataclass(frozen=True)
class Singularity:
    """A zero of a field, inside a face or at a vertex, in the numbering of the mesh's source.

    One at a vertex that refinement made is given by its face.
    """

    index: float
    """A multiple of 1 / n. On a closed surface the indices sum to the Euler characteristic."""
    position: np.ndarray
    """The vertex, or the centre of the triangle; with the connection of the normals, the point of the triangle where
    the field is shortest. On a surface with no embedding, the place in the picture."""
    face: int | None = None
    vertex: int | None = None


def _principal(angle: np.ndarray) -> np.ndarray:
    """The equivalent angle from -pi to pi."""
    return angle - 2 * np.pi * np.round(angle / (2 * np.pi))


def _edge_turns(space: TangentSpace, argument: np.ndarray) -> np.ndarray:
    """The turn of a field in each cell's frame, summed anticlockwise over the three edges.

    :arg argument: the field's angle from the edge at each node, on which the two cells of an edge agree exactly.
    """
    turns = np.zeros(len(argument))
    for nodes, tangent, side in zip(space.edge_nodes, EDGE_TANGENTS, EDGE_SIDES):
        nodes = nodes[np.argsort(space.points[nodes] @ tangent)]
        heading = np.angle(space.geometry.push_forward(space.points[nodes], np.tile(tangent, (len(nodes), 1))))
        from_edge = space.signs[:, nodes[0]] * _principal(np.diff(argument[:, nodes])).sum(axis=1)
        turns += side * (from_edge + space.symmetry * _principal(np.diff(heading)).sum(axis=1))
    return turns


def _arc_turns(space: TangentSpace, argument: np.ndarray, curvature: str) -> np.ndarray:
    """The turn along each arc, from the edge that arrives at its vertex to the edge that leaves. Shape (cells, 3).

    Of the equivalent angles, this takes the one nearest to the turn of a parallel field.
    """
    arriving, leaving = (space.corner_nodes[OTHERS == edges[:, None]] for edges in (NEXT, PREVIOUS))
    in_frame = np.angle(space.phases) + space.signs * argument
    parallel = space.symmetry * space.connection_form(curvature)[:, :3]
    return parallel + _principal(in_frame[:, leaving] - in_frame[:, arriving] - parallel)


def singularities(space: TangentSpace, coefficients: np.ndarray, curvature: str = "spread") -> list[Singularity]:
    """Find the zeros of a field in the cells and at the inner vertices. All ranks must call this, and get them all.

    :arg space: the space of the field.
    :arg coefficients: the owned coefficients of the field.
    :arg curvature: the model in which the field is smooth.
    :returns: the zeros in faces, in the order of the faces, and then the zeros at vertices.
    """
    n = space.symmetry
    geometry = space.geometry
    vertices = space.geometry.vertices
    pairs = space.slots.read(coefficients)  # (cells, nodes, 2)
    argument = np.arctan2(pairs[..., 1], pairs[..., 0])
    arcs = _arc_turns(space, argument, curvature)
    cell_turns = np.rint((_edge_turns(space, argument) + arcs.sum(axis=1)) / (2 * np.pi))

    # Where a field all but vanishes at a vertex, its direction there is noise: count such cells with the vertex.
    sizes = vertices.sum(np.linalg.norm(pairs[:, space.corner_nodes], axis=-1).mean(axis=-1)) / vertices.sum(1)
    faint = (sizes < FAINT * np.median(sizes, axis=1, keepdims=True)) & space.inner_corners
    defects = n * geometry.angles * (2 * np.pi / vertices.sum(geometry.angles) - 1)  # each corner's share
    vertex_turns = np.rint(vertices.sum((defects - arcs) / (2 * np.pi) + faint * cell_turns[:, None]))
    vertex_turns *= space.inner_corners & vertices.leaders()
    cells = np.flatnonzero(cell_turns * ~faint.any(axis=1))

    source = numbering(geometry)
    corners = drawn_points(geometry, VERTICES)
    positions = drawn_points(geometry, CENTRE)[cells, 0]
    if curvature == "normals" and not geometry.curved:
        lengths = abs(space.cell_values(coefficients)[cells] @ space.element.tabulate(0, SEARCH)[0, 0])
        offsets = SEARCH[lengths.argmin(axis=1), None] @ (corners[cells, 1:] - corners[cells, :1])
        positions = corners[cells, 0] + offsets[:, 0]
    found = [Singularity(float(cell_turns[c]) / n, x, face=int(source.faces[c])) for c, x in zip(cells, positions)]
    for c, i in zip(*np.nonzero(vertex_turns)):
        vertex = int(source.vertices[c, i])
        place = {"vertex": vertex} if vertex >= 0 else {"face": int(source.faces[c])}
        found.append(Singularity(float(vertex_turns[c, i]) / n, corners[c, i], **place))
    return sorted(space.comm.allreduce(found), key=lambda s: (s.face is None, s.face or s.vertex or 0))
