"""Gmsh and VTU files, through meshio."""

import io
import re
from contextlib import redirect_stderr
from pathlib import Path
from tempfile import TemporaryDirectory

from ..errors import SurfaceError
from .cell_blocks import from_blocks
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
            if "parametric" in cause:
                raise SurfaceError(
                    "parametric nodes are not read: save the mesh with Mesh.SaveParametric = 0"
                ) from None
            raise SurfaceError(f"the file is truncated or is not valid {kind}: {cause or 'no mesh found'}") from None
    if "cannot handle" in (message := " ".join(messages.getvalue().split())):
        raise SurfaceError(f"some cells would be lost: {message}")
    return from_blocks(mesh.points, ((block.type, block.data) for block in mesh.cells), first)
