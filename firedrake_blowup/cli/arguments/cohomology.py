"""The arguments of blowup cohomology."""

from typing import Any

from .surface import mesh_command


def add_command(commands: Any) -> None:
    """Add ``cohomology`` to ``commands``, the subparsers of the root parser."""
    command = mesh_command(
        commands,
        "cohomology",
        "dimensions and Betti numbers of the blow-up complex",
        "MESH",
        ". Gmsh and VTK files may hold tetrahedra",
    )
    command.add_argument("--degree", type=int, default=1, metavar="R", help="of the forms (default: 1)")
