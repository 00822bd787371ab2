"""Parallel transport along shortest geodesics, by the vector heat method (Sharp, Soliman and Crane, 2019).

For a short time t, the heat kernel of the Bochner Laplacian L carries a vector along the shortest geodesic. One
backward Euler step (L + 1 / t) z = sources thus gives the directions. The lengths are the quotient of two such steps of
the scalar Laplacian: from the sources weighted by their lengths, and from the sources alone.

Heat falls as exp(-distance / sqrt(t)). A cell must resolve that, or the field changes sign across it. And far from the
sources it leaves the range of floating point, so the rest of the solution is found again, on a larger scale.
"""

from collections.abc import Callable

import numpy as np
from firedrake import Function, FunctionSpace, TestFunction, TrialFunction, assemble
from mpi4py import MPI
from numpy.typing import ArrayLike

from ..adaptivity.request import resolved_operator
from ..adjoint.taping import product
from ..bochner.operator import BochnerLaplacian
from ..mesh.geometry import CENTRE, EDGE_TANGENTS
from ..output.sampling import check_embedded, numbering
from ..parallel import Sharing, count
from ..solvers.linear import linear_solver, solve_checked
from ..spaces.connection import Connection
from ..spaces.measure import blowup_dx
from ..surface.triangles import in_space

ROUNDING = 1e-12
"""Lengths that differ by less than this share are equal."""
TIE = 1e-10
"""Cells whose distances from a source differ by less than this share of the surface's size are equally near."""
FAINT = 1e-200
"""Heat below this share of the largest is found again. Down to 1e-308, that leaves room for ``UNDERFLOW``."""
UNDERFLOW = 1e-50
"""In the load of the faint heat, entries below this share of the largest may come from its underflow."""


def parallel_transport(
    operator: BochnerLaplacian,
    vectors: ArrayLike,
    points: ArrayLike | None = None,
    faces: ArrayLike | None = None,
    time: float | None = None,
) -> Function:
    """Carry each vector from its source to the places that are nearest to that source.

    :arg operator: gives the mesh, the degree, the symmetry and the curvature model. It keeps the factorisations.
        If it was given no degree, the field is computed at a sufficient resolution, and then brought back to its mesh.
    :arg vectors: one vector, or a row for each source. Their tangential parts are used.
    :arg points: the sources, which spread over the cells at the nearest node or cell centre.
    :arg faces: instead of points, the faces that are the sources.
    :arg time: how long heat flows, by default (2 h)^2 for a typical edge length h, or more if the longest cells need
        it. With less than the default, the field can be reversed in places.
    :returns: the field, as a Function of a broken space on that mesh. It is 0 on a connected part with no source.
    :raises ValueError: if the boundary is fixed, the sources and the vectors do not match, or a vector is normal to the
        surface.
    """
    operator.space.geometry.snapshot.check_unchanged("BochnerLaplacian")
    if operator.unknowns != operator.space.dim():
        raise ValueError("parallel transport needs boundary='free'")
    operator, given_cells = resolved_operator(operator)
    space = operator.space
    geometry = space.geometry
    comm = space.comm
    if time is None:
        time = _default_time(operator)
    if not time > 0:
        raise ValueError(f"time must be positive, not {time}")
    sources = _sources(operator, points, faces)
    vectors = in_space(np.atleast_2d(np.asarray(vectors, dtype=float)))
    if len(vectors) != len(sources) or not np.isfinite(vectors).all():
        raise ValueError(f"expected a finite vector for each of the {len(sources)} sources")

    coframes = geometry.coframes(CENTRE)
    means = operator.cell_masses.sum(axis=2)  # the mean of each basis function over its cell
    means /= means.sum(axis=1, keepdims=True)
    direction = np.zeros(space.nodes.shape, dtype=complex)
    heat, weighted = np.zeros(direction.shape), np.zeros(direction.shape)  # the loads of the two scalar problems
    lengths = []
    for vector, chosen in zip(vectors, sources):
        z = coframes @ vector * chosen[:, None]
        share = means * chosen[:, None] / count(comm, chosen)
        lengths.append(comm.allreduce(abs(z).max(initial=0), MPI.MAX))
        if lengths[-1] <= ROUNDING * np.linalg.norm(vector):
            raise ValueError(f"the vector {vector} has no part that is tangent to the surface at its source")
        direction += share * abs(z) / lengths[-1] * np.exp(1j * space.symmetry * np.angle(z))
        heat += share
        weighted += lengths[-1] * share

    def step(load: np.ndarray) -> np.ndarray:
        return operator.solve_load(load.ravel(), 1 / time).reshape(-1, 2)

    pairs = step(space.load(direction))
    K = operator.pencil.solver(1 / time).getOperators()[0]
    z = space.cell_values(_without_underflow(comm, pairs, lambda x: product(K, x).reshape(-1, 2), step).ravel())
    length = np.full(z.shape, lengths[0])
    if np.ptp(lengths) > ROUNDING * lengths[0]:
        numerator, denominator = _diffuse(operator, [weighted, heat], time)
        length = np.divide(numerator, denominator, out=length, where=denominator != 0).clip(min(lengths), max(lengths))
    # Heat never reaches a part with no source, so the field is 0 there.
    values = length * (z != 0) * np.exp(1j * np.angle(z))
    return space.field(values) if given_cells is None else given_cells.field(space, values)


def _without_underflow(comm: MPI.Comm, x: np.ndarray, multiply: Callable, solve: Callable) -> np.ndarray:
    """Restore the far field of a solution of K x = load, up to a positive factor at each node.

    The faint part y of x solves K y = K y. Its load lies where it begins, and is 0 further out but for underflow.

    :arg x: the solution, with a row for each owned node.
    :arg multiply: takes such an array to its product with K.
    :arg solve: the inverse of that.
    """

    def shares(rows: np.ndarray) -> np.ndarray:
        return abs(rows).max(axis=1, keepdims=True) / (comm.allreduce(abs(rows).max(initial=0), MPI.MAX) or 1)

    faint = shares(x) < FAINT
    while largest := comm.allreduce(abs(x * faint).max(initial=0), MPI.MAX):
        load = multiply(x * faint / largest)
        x = np.where(faint, solve(load * (shares(load) > UNDERFLOW)), x)
        faint &= shares(x * faint) < FAINT
    return x


def _default_time(operator: BochnerLaplacian) -> float:
    """(2 h)^2, where h is the side of an equilateral triangle of the mean area.

    On a graded mesh, or one with needles, it is L^2 / sqrt(r) for the longest side L and the degree r. On flat test
    meshes, up to degree 8, the field was reversed in places only below a quarter of that.
    """
    geometry = operator.space.geometry
    comm = operator.space.comm
    square = 4 / 3**0.5 * geometry.area / comm.allreduce(len(geometry.areas))
    sides = abs(geometry.axes(CENTRE) @ EDGE_TANGENTS.T)
    return max(4 * square, comm.allreduce(sides.max(initial=0), MPI.MAX) ** 2 / operator.space.degree**0.5)


def _sources(operator: BochnerLaplacian, points: ArrayLike | None, faces: ArrayLike | None) -> list[np.ndarray]:
    """For each source, a mark on its cells. A point on a vertex or an edge has several."""
    geometry = operator.space.geometry
    comm = operator.space.comm
    if (points is None) == (faces is None):
        raise ValueError("give the sources as either points or faces")
    if points is None:
        source = numbering(geometry)
        if not np.isin(np.asarray(faces), np.arange(source.face_count)).all():
            raise ValueError(f"faces must be numbers from 0 to {source.face_count - 1}")
        return [source.faces == face for face in np.ravel(np.asarray(faces))]
    check_embedded(operator.mesh, "sources at points")
    positions = geometry.points(np.concatenate([operator.space.points, CENTRE]))  # (cells, nodes + 1, 3)
    marks = []
    for point in in_space(np.atleast_2d(np.asarray_chkfinite(points, dtype=float))):
        distance = np.linalg.norm(positions - point, axis=-1).min(axis=1)
        marks.append(distance <= comm.allreduce(distance.min(initial=np.inf), MPI.MIN) + TIE * geometry.area**0.5)
    return marks


def _diffuse(operator: BochnerLaplacian, loads: list[np.ndarray], time: float) -> list[np.ndarray]:
    """One step of the scalar heat equation, from loads on the cells to values there, up to a factor at each node."""
    V = FunctionSpace(operator.mesh, "bP", operator.space.degree)
    solvers = operator.scalar_solvers
    if time not in solvers:
        u, v = TrialFunction(V), TestFunction(V)
        dx = blowup_dx(V, operator.vertex_weight)
        nabla = Connection(operator.mesh, "vertices", operator.space.geometry.metric)
        K = assemble(nabla.inner(nabla.grad(u), nabla.grad(v)) * nabla.density * dx).petscmat
        K.axpy(1 / time, assemble(u * v * nabla.density * dx).petscmat)
        solvers[time] = linear_solver(K, "definite")
    nodes = Sharing.of_nodes(V)
    K = solvers[time].getOperators()[0]

    def step(columns: np.ndarray) -> np.ndarray:
        return np.column_stack([solve_checked(solvers[time], column) for column in columns.T])

    def multiply(columns: np.ndarray) -> np.ndarray:
        return np.column_stack([product(K, column) for column in columns.T])

    values = step(np.column_stack([nodes.reduce(load) for load in loads]))
    return [nodes.read(column) for column in _without_underflow(V.comm, values, multiply, step).T]
