"""Gmsh and VTK files, through meshio."""

import io
import re
from contextlib import redirect_stderr
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from ..errors import SurfaceError
from .polygons import Polygons
from .text import decode


def read_gmsh(data: bytes) -> Polygons:
    if not re.search(rb"\$MeshFormat\s+\S+\s+1\s", data[:1024]):
        data = _tidy(data)
    # Physical groups do not matter here, and meshio fails on files where only some entities have one.
    sections = []
    for name in (b"MeshFormat", b"Nodes", b"Elements"):
        start, end = data.find(b"$" + name), data.find(b"$End" + name)
        if not 0 <= start < end:
            raise SurfaceError(f"there is no whole ${name.decode()} section: the file is truncated, or is not Gmsh's")
        sections.append(data[start:end] + b"$End" + name + b"\n")
    return _read("gmsh", b"".join(sections), first=1)


def read_vtk(data: bytes) -> Polygons:
    if not re.search(rb"^BINARY", data[:1024], re.MULTILINE):
        version, _, rest = decode(data).lstrip().partition("\n")
        rest = re.sub(r"(?is)\A.*?^\s*(?=ascii\s)", "", rest, count=1, flags=re.MULTILINE)
        data = f"{version.strip()}\ntitle\n".encode() + _tidy(rest.encode())
    if re.search(rb"DATASET\s+POLYDATA", data[:1024]):
        raise SurfaceError("VTK polygonal data is not read; save it as an unstructured grid (.vtu) or as PLY")
    return _read("vtk", data)


def read_vtu(data: bytes) -> Polygons:
    if b"<AppendedData" not in data:
        data = re.sub(r"\A\s*<\?xml.*?\?>", "", decode(data)).encode()
    return _read("vtu", data)


def _tidy(data: bytes) -> bytes:
    return "".join(" ".join(words) + "\n" for line in decode(data).split("\n") if (words := line.split())).encode()


def _read(kind: str, data: bytes, first: int = 0) -> Polygons:
    import meshio  # slow to import, and most runs do without

    with TemporaryDirectory() as folder, redirect_stderr(io.StringIO()) as messages:
        path = Path(folder, "mesh")
        path.write_bytes(data)
        try:
            mesh = getattr(meshio, kind).read(str(path))
        except Exception as error:  # meshio lets through whatever a damaged file makes NumPy or the XML parser raise
            cause = "it claims more data than fits in memory" if isinstance(error, MemoryError) else str(error)
            raise SurfaceError(f"the file is truncated or is not valid {kind}: {cause or 'no mesh found'}") from None
    if "cannot handle" in (message := " ".join(messages.getvalue().split())):
        raise SurfaceError(f"some cells would be lost: {message}")

    faces, midside, tetrahedra = [], [], []
    for block in mesh.cells:
        if block.type in ("triangle", "quad", "polygon"):
            faces += block.data.tolist()
        elif block.type == "triangle6":
            faces += block.data[:, :3].tolist()
            midside.append(block.data[:, [0, 1, 3, 1, 2, 4, 2, 0, 5]].reshape(-1, 3))
        elif block.type in ("tetra", "tetra10"):
            tetrahedra.append(block.data[:, :4])
        elif not re.match("vertex|line|VTK_LAGRANGE_CURVE", block.type):
            raise SurfaceError(
                f"cells of the type {block.type} are not read: use triangles or tetrahedra of first or "
                "second order, or flat polygons"
            )
    points = np.asarray(mesh.points, dtype=float)
    if points.ndim != 2:
        raise SurfaceError("the file has no vertices")
    polygons = Polygons.from_lists(np.pad(points, ((0, 0), (0, 3 - points.shape[1]))), faces, first)
    polygons.midside = np.concatenate(midside).astype(np.int64) if midside else None
    polygons.tetrahedra = np.concatenate(tetrahedra).astype(np.int64) if tetrahedra else None
    return polygons
