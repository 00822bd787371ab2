"""From the tags of a file's faces and edges to those of triangles and their sides."""

import numpy as np

from ...surface.connectivity import NEXT, PREVIOUS, Connectivity
from ..files import Polygons


def cell_tags(polygons: Polygons, face_ids: np.ndarray) -> dict[int, np.ndarray]:
    """The tags of the triangles.

    :arg polygons: what the file holds.
    :arg face_ids: the file's face that each triangle belongs to. Shape (triangles,).
    :returns: for each tag in use, whether each triangle has it. Shapes (triangles,).
    """
    masks = {tag: np.isin(face_ids, faces) for tag, faces in polygons.face_tags.items()}
    return {tag: mask for tag, mask in masks.items() if mask.any()}


def side_tags(polygons: Polygons, faces: np.ndarray, welded: np.ndarray, glued: Connectivity) -> dict[int, np.ndarray]:
    """The tags of the triangles' sides. The two sides of an edge get the same tags, across a period too.

    :arg polygons: what the file holds.
    :arg faces: the triangles, in the file's numbering of vertices. Shape (triangles, 3).
    :arg welded: for each of the file's vertices, the one that stands for it in ``faces``.
    :arg glued: the edges of the triangles, once periodic curves are glued.
    :returns: for each tag in use, whether the side opposite each corner has it. Shapes (triangles, 3).
    """

    def key(a: np.ndarray, b: np.ndarray) -> np.ndarray:
        return np.minimum(a, b) * len(welded) + np.maximum(a, b)

    if not polygons.edge_tags:
        return {}
    keys = key(faces[:, NEXT], faces[:, PREVIOUS]).ravel()
    masks = {}
    for tag, edges in polygons.edge_tags.items():
        mask = np.isin(keys, key(*welded[edges[np.all((0 <= edges) & (edges < len(welded)), axis=1)]].T))
        mask[glued.twins] = mask[glued.twins].any(axis=0)
        if mask.any():
            masks[tag] = mask.reshape(-1, 3)
    return masks
