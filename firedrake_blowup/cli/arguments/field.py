"""The arguments of blowup field."""

from typing import Any

from .surface import add_curvature, add_output, add_smoothing, mesh_command


def add_command(commands: Any) -> None:
    """Add ``field`` to ``commands``, the subparsers of the root parser."""
    field = mesh_command(commands, "field", "the smoothest vector, line or cross field, and its singularities")
    field.add_argument(
        "--symmetry",
        type=int,
        metavar="N",
        help="1 for vectors, 2 lines, 4 crosses (default: 1, or 4 with --align curvature or a .rosy file)",
    )
    field.add_argument(
        "--align",
        action="append",
        default=[],
        choices=("boundary", "curvature"),
        help="follow the boundary and the creases, or the principal directions; repeat it for both",
    )
    add_smoothing(field)
    field.add_argument("--strength", type=float, metavar="S", help="of the pull of the curvature (default: 10)")
    field.add_argument(
        "--constraints", metavar="FILE", help="lines 'face x y z', or 'face x y z weight' for soft ones; faces from 0"
    )
    field.add_argument("--degree", type=int, metavar="R", help="1 to 10 (default: as the surface needs)")
    field.add_argument("--geometry-degree", type=int, metavar="K", help="of curved cells (default: to suit R)")
    add_curvature(field)
    add_output(
        field, "write a .vtu, .npz, .gii, .rosy, .sharp or .rawfield file, or the triangles of the last three as .obj"
    )
    field.add_argument("--plot", metavar="FILE", help="draw the field and its singularities in a .png file")
