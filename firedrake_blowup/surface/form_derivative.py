"""The derivative of a curvature model's 1-form by the positions of the corners, by the adjoint method.

Each model computes a triangle's six integrals from that triangle's corners, but for a few exchanges t_j = L_j u_j
between triangles, such as a sum around each vertex. Every L_j is linear and self-adjoint. With the t_j held fixed, the
model is thus a map (corners, t_1, ..., t_k) -> (form, u_1, ..., u_k) of each triangle by itself. Central differences
give the derivatives of that map for all triangles at once, and the chain rule runs backwards through the exchanges::

    dE/dt_j = dE/dform . dform/dt_j + sum over i > j of dE/du_i . du_i/dt_j,        dE/du_j = L_j dE/dt_j

So the models are differentiated as they are written, at the cost of some dozens of evaluations.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from .connection import SurfaceConnection, normal_field, spread_form
from .folds import dot, unit
from .normals import Share
from .thin import fan_totals
from .triangles import angles, in_space

STEP = 1e-5
"""The relative step of a central difference. Its truncation and rounding errors are then both near 1e-10."""

Model = Callable[[np.ndarray, Share], np.ndarray]
"""Takes corners (triangles, 3, 3), and a function that makes the exchanges, to a 1-form (triangles, 6)."""


def form_model(connection: SurfaceConnection) -> Model:
    """The 1-form of a curvature model as a function of the corners. Creases and tips stay as they are.

    :arg connection: the spread model, or that of the normals, on flat triangles.
    """
    if connection.model == "normals":
        return normal_field(connection).form_of
    root = connection.geometry.cells
    inner = ~np.isin(root.faces, root.connectivity.boundary_edges) & ~connection.kept[root.faces]
    around_vertices = fan_totals(root.faces)

    def spread(corners: np.ndarray, share: Share) -> np.ndarray:
        corner_angles = angles(corners)
        totals = share(around_vertices, corner_angles)
        return spread_form(
            np.where(inner, 2 * np.pi - totals, 0),
            corner_angles,
            lambda values: totals if values is corner_angles else share(around_vertices, values),
        )

    return spread


def barycentric_gradients(corners: np.ndarray) -> np.ndarray:
    """The gradients of each triangle's three barycentric coordinates. Both arrays have the shape (triangles, 3, 3)."""
    sides = np.roll(corners, 1, axis=1) - np.roll(corners, -1, axis=1)
    normals = np.cross(sides[:, 0], sides[:, 1])[:, None]
    return np.cross(normals, sides) / dot(normals, normals)[..., None]


def corner_derivatives(model: Model, corners: np.ndarray, slopes: np.ndarray) -> np.ndarray:
    """Carry the derivatives of some quantities E by a 1-form back to the corners.

    :arg model: computes the form.
    :arg corners: where to differentiate, of the shape (triangles, 3, 2 or 3).
    :arg slopes: dE/dform, of the shape (quantities, triangles, 6).
    :returns: dE/dcorners, of the shape (quantities, triangles, 3, 3).
    """
    corners = in_space(corners)
    corners = corners - corners[:, :1]  # the models ignore translations, and small steps then lose fewer digits
    operators = []  # the L_j
    exchanged = []  # the t_j

    def record(operator: Callable, values: np.ndarray) -> np.ndarray:
        operators.append(operator)
        exchanged.append(operator(values))
        return exchanged[-1]

    model(corners, record)
    adjoints = {len(exchanged): slopes}  # dE/du_j for each j that is done; the form counts as the last u

    def outputs(inputs: list[np.ndarray]) -> list[np.ndarray]:
        """The local map, from the corners and the t_j to the u_j and the form."""
        sent: list[np.ndarray] = []

        def replay(operator: Callable, values: np.ndarray) -> np.ndarray:
            sent.append(values)
            return inputs[len(sent)]

        form = model(inputs[0], replay)
        return [*sent, form]

    def change(position: int, step: np.ndarray) -> np.ndarray:
        """What a step in one of the local map's inputs adds to E, for each quantity and triangle."""
        inputs = [corners, *exchanged]
        above, below = (
            outputs([*inputs[:position], inputs[position] + s, *inputs[position + 1 :]]) for s in (step, -step)
        )
        parts = [
            np.vecdot(adjoint.reshape(*adjoint.shape[:2], -1), (above[j] - below[j]).reshape(len(corners), -1) / 2)
            for j, adjoint in adjoints.items()
        ]
        return np.sum(parts, axis=0)

    for j, received in reversed(list(enumerate(exchanged))):
        sizes = np.linalg.norm(received, axis=-1)
        derivative = np.zeros((len(slopes), *received.shape))
        for index in np.ndindex(received.shape[1:]):
            step = np.zeros_like(received)
            step[:, *index] = STEP * sizes[:, *index[:-1]]
            np.divide(change(j + 1, step), step[:, *index], out=derivative[:, :, *index], where=step[:, *index] > 0)
        adjoints[j] = np.array([operators[j](part) for part in derivative])

    # A step moves the corners by a small linear map a b', with b in the triangle's plane. Unlike a step of one
    # length, that suits a needle too. Moving corner i by v is the linear map v grad(lambda_i)'.
    along = unit(corners[:, 1])
    across = unit(np.cross(np.cross(along, corners[:, 2]), along))
    result = np.zeros((len(slopes), *corners.shape))
    for b in (along, across):
        weights = dot(barycentric_gradients(corners), b[:, None])  # (triangles, 3)
        for axis, a in enumerate(np.eye(3)):
            step = STEP * dot(corners, b[:, None])[..., None] * a
            result[..., axis] += change(0, step)[..., None] / STEP * weights
    return result
