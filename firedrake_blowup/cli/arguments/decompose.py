"""The arguments of blowup decompose."""

from typing import Any

from .surface import add_curvature, add_output, mesh_command


def add_command(commands: Any) -> None:
    """Add ``decompose`` to ``commands``, the subparsers of the root parser."""
    command = mesh_command(commands, "decompose", "the gradient, rotational and harmonic parts of measured vectors")
    command.add_argument(
        "--vectors",
        metavar="NAME_OR_FILE",
        help="an array in the surface's VTK, PLY, GIFTI or .npz file, or its components as U,V,W; or another such "
        "file, or a .npy, .csv or .txt file, as FILE or FILE:NAME (default: the only vectors in the surface's file)",
    )
    command.add_argument(
        "--on", choices=("vertex", "face"), help="what a row belongs to (default: as the file or the count tells)"
    )
    command.add_argument("--length", type=float, metavar="L", help="smooth over this length first, in the file's units")
    command.add_argument(
        "-n",
        "--modes",
        type=int,
        metavar="MODES",
        help="the eigenfields of the energy spectrum, or 0 for none (default: 100 with --plot, fewer on a large mesh)",
    )
    command.add_argument("--degree", type=int, default=1, metavar="R", help="1 to 10 (default: 1)")
    add_curvature(command)
    add_output(command, "write the parts and both potentials to a .vtu, .npz or .gii file")
    command.add_argument("--plot", metavar="FILE", help="draw the parts and the energy spectrum in a .png file")
    command.set_defaults(symmetry=1)
