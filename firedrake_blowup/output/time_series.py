"""Fields that change with time, as a .pvd file for ParaView."""

from __future__ import annotations

from math import isfinite
from os import PathLike
from pathlib import Path
from xml.etree import ElementTree

from firedrake import COMM_WORLD, Function
from mpi4py import MPI

from ..parallel import on_root
from .field_files import write_fields
from .whole_files import check_writable, whole_file


class TimeSeries:
    """A list in ``name.pvd`` of the files ``name_0000.vtu``, ... beside it. It is valid after each write.

    :arg path: the .pvd file.
    :arg comm: the communicator of the fields' mesh.
    :raises ValueError: if the extension is not .pvd.
    :raises OSError: if the path cannot be written.
    """

    def __init__(self, path: str | PathLike, comm: MPI.Comm = COMM_WORLD) -> None:
        self.path = Path(path)
        self.comm = comm
        on_root(comm, lambda: check_writable(path, (".pvd",)))
        self._root = ElementTree.Element("VTKFile", type="Collection", version="0.1")
        self._frames = ElementTree.SubElement(self._root, "Collection")

    def write(self, time: float, **fields: Function) -> None:
        """Add the fields of one moment.

        :arg time: the moment.
        :arg fields: tangent fields and scalars, which the file names by their keywords.
        :raises ValueError: if the time is not finite, or :func:`write_fields` refuses the fields.
        """
        if not isfinite(time := float(time)):
            raise ValueError(f"the time must be finite, not {time}")
        frame = self.path.with_name(f"{self.path.stem}_{len(self._frames):04}.vtu")
        write_fields(fields, frame)
        ElementTree.SubElement(self._frames, "DataSet", timestep=repr(time), file=frame.name)
        text = ElementTree.tostring(self._root, "utf-8", xml_declaration=True)
        on_root(self.comm, lambda: whole_file(self.path, lambda draft: draft.write_bytes(text)))
