"""Fields in files: .vtu for ParaView, and in the numbering of the mesh's source .npz, GIFTI, .rosy and .rawfield."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from os import PathLike
from pathlib import Path

import numpy as np
from firedrake import Function, FunctionSpace, MeshGeometry, VectorFunctionSpace

from fiat_blowup import BlowupPoints

from ..internals import cell_nodes, fiat_element
from ..mesh.geometry import CellGeometry
from ..mesh.source import origin
from ..parallel import gathered, on_root
from .gifti import check_gifti, gifti_writer
from .remeshing import REMESHING_SUFFIXES, remeshing_writer
from .sampling import CENTRE, MEDIAN_ENDS, Sampler, check_embedded, is_embedded, numbering
from .tensors import director_field, entries, is_tensor
from .whole_files import check_writable, whole_file

FIELD_SUFFIXES = (".vtu", ".npz", ".gii", *REMESHING_SUFFIXES)

Writer = Callable[[Path], None]


def write_fields(
    fields: Sequence[Function] | Mapping[str, Function] | Function,
    path: str | PathLike,
    symmetry: int = 1,
    **arrays: np.ndarray,
) -> None:
    """Write tangent vectors, tensors and scalars to a file, whole or not at all. All ranks must call it together.

    :arg fields: Functions on one mesh: a dictionary by name, a list, whose names are ``mode_0``, ..., or just one.
    :arg path: a .vtu file for ParaView; a .npz or GIFTI file, in the numbering of the mesh's source; or for one
        tangent field, QuadWild's .rosy, Directional's .rawfield, or a .obj file of the triangles that those are for.
        A .rosy file brings a .sharp file of the creases with it, which may also be named by itself.
    :arg symmetry: the n of n-fold fields, of which one direction is written.
    :arg arrays: further arrays for a .npz file, by name.
    :raises ValueError: if the format is unknown, or cannot hold these fields.
    :raises TypeError: if a field is not a Function.
    :raises OSError: if the path cannot be written.
    """
    named = _named(fields)
    mesh = next(iter(named.values())).function_space().mesh()
    on_root(mesh.comm, lambda: check_path(path, len(named), symmetry))
    check_format(path, mesh)
    samples = _Samples(named, symmetry)
    suffix = Path(path).suffix.lower()
    if suffix == ".vtu":
        write = samples.vtu()
    elif suffix == ".npz":
        write = samples.npz(arrays)
    elif samples.tensors:
        raise ValueError(f"cannot write {path}: only .vtu and .npz files hold tensors")
    elif suffix == ".gii":
        write = samples.gifti(Path(path), arrays)
    elif samples.vectors:
        write = remeshing_writer(samples.sampler, Path(path))
    else:
        raise ValueError(f"cannot write {path}: the format is for a tangent field")
    on_root(mesh.comm, lambda: whole_file(path, write))


def check_path(path: str | PathLike, count: int, symmetry: int) -> None:
    """Raise the error that :func:`write_fields` would on any mesh, for ``count`` fields of a ``symmetry``."""
    check_writable(path, FIELD_SUFFIXES)
    suffix = Path(path).suffix.lower()
    if suffix in (".rosy", ".rawfield") and count != 1:
        raise ValueError(f"cannot write {path}: a {suffix} file holds one field, not {count}")
    if suffix == ".rosy" and symmetry != 4:
        raise ValueError(f"cannot write {path}: a .rosy file holds a cross field, of symmetry 4, not {symmetry}")
    if suffix == ".gii":
        check_gifti()


def check_format(path: str | PathLike, mesh: MeshGeometry) -> None:
    """Raise a ValueError if the format of ``path`` needs coordinates that ``mesh`` does not have."""
    if (suffix := Path(path).suffix.lower()) != ".npz":
        check_embedded(mesh, f"{suffix} files")


def _named(fields: Sequence[Function] | Mapping[str, Function] | Function) -> dict[str, Function]:
    """The fields by name, once it is checked that one file can hold them."""
    if isinstance(fields, Function):
        fields = {fields.name(): fields}
    if not isinstance(fields, Mapping):
        fields = {f"mode_{i:0{len(str(len(fields) - 1))}}": field for i, field in enumerate(fields)}
    if not fields:
        raise ValueError("there are no fields to write")
    for name, field in fields.items():
        if not isinstance(name, str) or not name.isprintable() or not name or set(name) & set('<>&"'):
            raise ValueError(f'a field needs a printable name with none of < > & ", not {name!r}')
        if not isinstance(field, Function):
            raise TypeError(f"{name} is not a Function, but {type(field).__name__}: interpolate it first")
        V = field.function_space()
        if len(V) > 1 or not (is_tensor(field) or V.value_shape in ((), (V.mesh().geometric_dimension,))):
            raise ValueError(f"{name} is neither a scalar nor a vector or a 2-tensor in space: write its subfunctions")
    if len({field.function_space().mesh() for field in fields.values()}) > 1:
        raise ValueError("the fields of one file must share their mesh")
    return dict(fields)


def _degree(field: Function) -> int:
    return max(field.ufl_element().embedded_superdegree, 1)


class _Samples:
    """The samples that a file holds. Each field is sampled in its own degree, as bP_r does not lie in bP_(r + 1)."""

    def __init__(self, fields: Mapping[str, Function], symmetry: int) -> None:
        self.names = list(fields)
        self.scalars = {name: field for name, field in fields.items() if not field.ufl_shape}
        self.tensors = {name: field for name, field in fields.items() if is_tensor(field)}
        self.vectors = [name for name in fields if name not in self.scalars | self.tensors]
        self.degree = max(map(_degree, fields.values()))
        self.symmetry = symmetry
        self.groups = []  # for each degree: the names of its vector fields, and their sampler
        for degree in sorted({_degree(fields[name]) for name in self.vectors}):
            names = [name for name in self.vectors if _degree(fields[name]) == degree]
            self.groups.append((names, Sampler([fields[name] for name in names], symmetry)))
        if not self.groups:  # a sampler is still needed for the mesh
            mesh = next(iter(fields.values())).function_space().mesh()
            self.groups.append(([], Sampler([Function(VectorFunctionSpace(mesh, "bDG", 1))])))
        self.sampler = self.groups[0][1]

    def vtu(self) -> Writer:
        """Sample on a triangulation of the blown-up cells, and return the function that writes a .vtu file."""
        import meshio  # slow to import, and most runs do without

        points, positions, triangles, faces = self.sampler.triangulation(self.degree)
        data: dict[str, np.ndarray] = {
            name: sampler.vectors(i, points).reshape(-1, 3)
            for names, sampler in self.groups
            for i, name in enumerate(names)
        }
        data |= {name: _values(field, points).ravel() for name, field in self.scalars.items()}
        for name, tensor in self.tensors.items():
            data[name] = np.stack([_values(entry, points).ravel() for entry in entries(tensor)], axis=1)
            data.setdefault(f"{name}_director", Sampler([director_field(tensor)], 2).vectors(0, points).reshape(-1, 3))
        mesh = meshio.Mesh(positions, [("triangle", triangles)], data, {"face": [faces]})
        return lambda target: meshio.vtu.write(target, mesh)

    def _stacked(self, sample: Callable[[Sampler], np.ndarray]) -> np.ndarray:
        """Call ``sample`` for each degree, and stack the rows in the order of the vector fields."""
        rows = {name: row for names, sampler in self.groups for name, row in zip(names, sample(sampler))}
        return np.array([rows[name] for name in self.vectors])

    def npz(self, arrays: dict[str, np.ndarray]) -> Writer:
        """Sample per face and per vertex, and return the function that writes a .npz file with ``arrays`` too."""
        geometry = self.sampler.geometry
        arrays = arrays | self.sampler.source_mesh() | {"symmetry": np.array(self.symmetry)}
        if self.vectors:
            arrays |= {"vector_names": np.array(self.vectors), "face_vectors": self._stacked(Sampler.face_vectors)}
            if is_embedded(geometry.mesh):
                arrays["vertex_vectors"] = self._stacked(Sampler.vertex_vectors)
        if self.scalars:
            means = [scalar_means(field, geometry) for field in self.scalars.values()]
            arrays["scalar_names"] = np.array(list(self.scalars))
            arrays["face_scalars"], arrays["vertex_scalars"] = map(np.array, zip(*means))
        if self.tensors:
            means = [scalar_means(entry, geometry) for tensor in self.tensors.values() for entry in entries(tensor)]
            arrays["tensor_names"] = np.array(list(self.tensors))
            for key, rows in zip(("face_tensors", "vertex_tensors"), zip(*means)):  # (tensors, places, 3, 3)
                arrays[key] = np.moveaxis(np.reshape(rows, (len(self.tensors), 3, 3, -1)), -1, 1)

        def write(target: Path) -> None:
            with target.open("wb") as file:
                np.savez(file, allow_pickle=False, **arrays)

        return write

    def gifti(self, path: Path, arrays: dict[str, np.ndarray]) -> Writer:
        """Sample per vertex, and return the function that writes the GIFTI file ``path``."""
        geometry = self.sampler.geometry
        values = {name: scalar_means(field, geometry)[1] for name, field in self.scalars.items()}
        values |= dict(zip(self.vectors, self._stacked(Sampler.vertex_vectors)))
        source = origin(geometry.mesh)
        structure = source.surface.triangulation.structure if source else None
        return gifti_writer({name: values[name] for name in self.names}, path, structure, arrays)


def _values(scalar: Function, points: BlowupPoints) -> np.ndarray:
    """A scalar at reference ``points`` of the cells of all ranks. Shape (cells, points)."""
    V = FunctionSpace(scalar.function_space().mesh(), "bDG", _degree(scalar))
    nodal = Function(V).interpolate(scalar).dat.data_ro[cell_nodes(V)]
    return gathered(V.comm, nodal @ fiat_element(V).tabulate_blowup(0, points)[0, 0])


def scalar_means(scalar: Function, geometry: CellGeometry) -> tuple[np.ndarray, np.ndarray]:
    """A scalar's means over each face of the source, by area, and around each of its vertices, by angle."""
    source = numbering(geometry)

    def mean(values: np.ndarray, groups: np.ndarray, weights: np.ndarray, size: int) -> np.ndarray:
        groups, weights = (gathered(geometry.comm, array).ravel() for array in (groups, weights))
        kept = groups >= 0  # refinement adds vertices that the source does not have
        sums, totals = (np.bincount(groups[kept], (weights * v)[kept], size) for v in (values.ravel(), 1))
        return sums / np.where(totals > 0, totals, 1)

    return (
        mean(_values(scalar, CENTRE), source.faces, geometry.areas, source.face_count),
        mean(_values(scalar, MEDIAN_ENDS), source.vertices, geometry.angles, len(source.welded))[source.welded],
    )
