"""Arrays in and out: one vector for each vertex or face, numbered as in the mesh's file or arrays."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from firedrake import Function, MeshGeometry, VectorFunctionSpace
from numpy.typing import ArrayLike

from .. import progress
from ..bochner.products import interpolant, mesh_degree_metric
from ..errors import MAX_DEGREE, check_integer
from ..internals import fiat_element
from ..mesh.geometry import check_surface_mesh
from ..mesh.metric_geometry import geometry_of
from ..output.field_files import scalar_means
from ..output.sampling import Sampler, check_embedded, is_embedded, numbering
from ..parallel import from_cells, shared_errors
from ..progress import logger
from ..spaces.field_geometry import geometry_of_field, measured_by
from ..surface.defects import counted
from ..surface.triangles import in_space
from .samples import FaceSamples, VertexSamples
from .sites import dot

LARGE_NORMAL_PART = 0.1
"""A share of the L2 norm. On a fair mesh, the errors of the normals make less than this of a tangent field."""


class FieldArrays(NamedTuple):
    """A tangent field in the numbering of its mesh's source. What the mesh does not use has zeros."""

    vertex_vectors: np.ndarray | None
    """The mean around each vertex, of the shape (vertices, 3). None if the surface has only edge lengths."""
    face_vectors: np.ndarray
    """The value at the centre of each face. Shape (faces, 3)."""


class ScalarArrays(NamedTuple):
    """A scalar in the numbering of its mesh's source. What the mesh does not use has zeros."""

    vertex_scalars: np.ndarray
    """The mean around each vertex. Shape (vertices,)."""
    face_scalars: np.ndarray
    """The value at the centre of each face. Shape (faces,)."""


def field_from_arrays(
    mesh: MeshGeometry, vertex_vectors: ArrayLike | None = None, face_vectors: ArrayLike | None = None, degree: int = 1
) -> Function:
    """Make a tangent field of vectors that are given at the vertices, or else at the centres of the faces.

    The rows are numbered as in the mesh's file or arrays, whatever was repaired or refined since. For a mesh that
    Firedrake made, they have its global numbers. Every rank gives the whole array.

    A part along the normal is dropped, with a logged note if it is large. A row that has a NaN, or is masked, is
    missing, and is filled smoothly from the others.

    :arg mesh: a mesh of triangles, with coordinates.
    :arg vertex_vectors: of the shape (vertices, 3). A mesh with one z takes 2 columns too.
    :arg face_vectors: of the shape (faces, 3), instead.
    :arg degree: that of the result. The field is linear on each face, so more than 1 pays only on curved cells, and
        for more accurate work with the field.
    :returns: the field, as a Function of the broken space of vectors with components in ``bDG``.
    :raises ValueError: unless exactly one array is given, with the right shape, no infinity, and some data.
    """
    check_surface_mesh(mesh)
    check_integer("degree", degree, 1, MAX_DEGREE)
    check_embedded(mesh, "vectors in space")
    if (vertex_vectors is None) == (face_vectors is None):
        raise ValueError("give either vertex_vectors or face_vectors")
    geometry = geometry_of(mesh, None, degree)
    source = numbering(geometry)
    rows = {"vertex": len(source.welded), "face": source.face_count}
    kind, given = ("vertex", vertex_vectors) if face_vectors is None else ("face", face_vectors)
    planar = len(set().union(*mesh.comm.allgather(np.unique(geometry.nodes[..., 2])[:2]))) == 1
    with shared_errors(mesh.comm):
        vectors = _checked(given, kind, rows, planar)

    with progress.shown():
        progress.stage("placing the vectors")
        samples = VertexSamples(geometry) if kind == "vertex" else FaceSamples(geometry)
        vectors, notes = _tangent_and_filled(samples, samples.at_sites(vectors), kind)
    for note in notes if mesh.comm.rank == 0 else ():
        logger.warning(note)
    V = VectorFunctionSpace(mesh, "bDG", degree)
    values = samples.at_points(vectors, fiat_element(V).nodes.coordinates())
    return measured_by(geometry, from_cells(V, values[..., : mesh.geometric_dimension]))


def _checked(given: Any, kind: str, rows: dict[str, int], planar: bool) -> np.ndarray:
    """The vectors with three columns, and with NaN all along each row that is missing."""
    name = f"{kind}_vectors"
    try:
        array = np.ma.asarray(given)
        if np.iscomplexobj(array):
            raise TypeError("they are complex")
        vectors = np.ma.filled(array.astype(float), np.nan)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must be an array of real numbers: {error}") from None
    if vectors.shape not in ((rows[kind], 3), (rows[kind], 2 if planar else 3)):
        other = "face" if kind == "vertex" else "vertex"
        hint = f": did you mean {other}_vectors?" if vectors.shape[:1] == (rows[other],) != (rows[kind],) else ""
        raise ValueError(
            f"{name} must have the shape ({rows[kind]}, {'2 or 3' if planar else 3}), with a row for each {kind} of "
            f"the mesh's source, not {vectors.shape}{hint}"
        )
    if (bad := np.flatnonzero(np.isinf(vectors).any(axis=1))).size:
        raise ValueError(f"{name} is infinite in row {bad[0]}: NaN marks what is missing")
    return np.where(np.isnan(vectors).any(axis=1, keepdims=True), np.nan, in_space(vectors))


def _tangent_and_filled(
    samples: VertexSamples | FaceSamples, vectors: np.ndarray, kind: str
) -> tuple[np.ndarray, list[str]]:
    """Drop the normal parts of the vectors at the sites, and fill the gaps. The notes say what was done."""
    sites = samples.sites
    known = ~np.isnan(vectors[:, 0])
    if not known.any():
        raise ValueError(f"{kind}_vectors has no data: it is NaN at every {kind} of the mesh")
    notes = []
    along_normals = dot(vectors, sites.normals)
    normal, whole = (np.linalg.norm(np.sqrt(sites.areas[known, None]) * v[known]) for v in (along_normals, vectors))
    if normal > LARGE_NORMAL_PART * whole:
        notes.append(f"dropped the part of the vectors along the normal, which has {normal / whole:.0%} of their norm")
    vectors = vectors - along_normals * sites.normals
    if not known.all():
        progress.stage("filling the gaps")
        vectors, zeros = sites.filled(vectors)
        if filled := np.count_nonzero(~known) - zeros:
            notes.append(f"filled in {counted(filled, 'missing vector')} of {len(known):,}")
        if zeros:
            notes.append(f"set {counted(zeros, 'missing vector')} to 0, on parts of the surface with no data")
    return vectors, notes


def field_arrays(u: Any) -> FieldArrays | ScalarArrays:
    """Sample a field at the vertices and on the faces, numbered as in the mesh's file or arrays.

    All ranks must call this together, and each gets the whole arrays.

    :arg u: a vector Function or UFL expression, of which the tangential part is used; or a scalar Function.
    :returns: ``vertex_vectors`` and ``face_vectors``, or for a scalar ``vertex_scalars`` and ``face_scalars``.
    :raises ValueError: if ``u`` is neither a vector in space nor a scalar Function, or is not finite.
    """
    if isinstance(u, Function) and not u.ufl_shape:
        on_faces, at_vertices = scalar_means(u, geometry_of_field(u))
        return ScalarArrays(at_vertices, on_faces)
    mesh, degree, _ = mesh_degree_metric(u)
    check_surface_mesh(mesh)
    sampler = Sampler([interpolant(u, VectorFunctionSpace(mesh, "bDG", degree))])
    return FieldArrays(sampler.vertex_vectors()[0] if is_embedded(mesh) else None, sampler.face_vectors()[0])
