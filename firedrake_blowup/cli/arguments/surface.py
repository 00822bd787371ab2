"""The arguments that the commands on surfaces share."""

from argparse import ArgumentParser, BooleanOptionalAction
from typing import Any

SURFACE_HELP = (
    "a mesh file (OBJ, OFF, PLY, STL, Gmsh, Medit, VTK, GIFTI, FreeSurfer, glTF, 3MF, .npz or STEP), or one of "
    "sphere, ellipsoid, torus, tetrahedron, disk, moebius, flat-torus, klein, bolza, klein-quartic, projective-plane"
)


def mesh_command(commands: Any, name: str, summary: str, metavar: str = "SURFACE", also: str = "") -> ArgumentParser:
    """Add a command that takes a surface.

    :arg commands: argparse's subparsers.
    :arg name: the name of the command.
    :arg summary: its line of help.
    :arg metavar: what the help calls the surface.
    :arg also: more help on what the surface may be.
    :returns: the command's parser.
    """
    command = commands.add_parser(name, help=summary, description=summary)
    command.add_argument("surface", metavar=metavar, help=SURFACE_HELP + also)
    command.add_argument("--refine", type=int, metavar="K", help="split each triangle in four, K times")
    command.add_argument("--mesh-size", type=float, metavar="H", help="for a STEP file, the longest edge in mm")
    command.add_argument(
        "--repair", action=BooleanOptionalAction, default=True, help="weld, stitch and clean the mesh, as by default"
    )
    command.add_argument("--largest-part", action="store_true", help="keep only the part with the largest area")
    command.add_argument(
        "--mask", metavar="FILE", help="keep the vertices where this GIFTI, FreeSurfer, .npy or text file is positive"
    )
    command.add_argument("--json", action="store_true", help="print one JSON object")
    return command


def add_smoothing(command: ArgumentParser) -> None:
    """Give a ``command`` the options that say which edges are sharp, and whether the rest is fitted."""
    command.add_argument("--smooth", action="store_true", help="fit a smooth surface through the file's vertices")
    command.add_argument(
        "--crease-angle", type=float, metavar="DEGREES", help="edges that bend more are creases (default: 40)"
    )


def add_curvature(command: ArgumentParser) -> None:
    """Give a ``command`` the choice of the curvature model."""
    command.add_argument(
        "--curvature",
        choices=("spread", "vertices", "normals"),
        help="by default normals for a mesh from a CAD program, and else spread; vertices is the polyhedron itself",
    )


def add_output(command: ArgumentParser, help_text: str) -> None:
    """Add ``-o``, which may be given several times."""
    command.add_argument("-o", "--output", action="append", default=[], metavar="FILE", help=help_text)
