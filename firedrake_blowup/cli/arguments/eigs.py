"""The arguments of blowup eigs."""

from typing import Any

from .surface import add_curvature, add_output, add_smoothing, mesh_command


def boundary(text: str) -> str | list[int]:
    """Parse ``--boundary``: the name of a condition, or a list of tags with commas between them."""
    return text if text in ("free", "dirichlet") else [int(tag) for tag in text.split(",")]


def add_command(commands: Any) -> None:
    """Add ``eigs`` to the subparsers ``commands``."""
    eigs = mesh_command(commands, "eigs", "the lowest eigenvalues of the Bochner Laplacian")
    eigs.add_argument("-n", "--count", type=int, default=12, help="how many, with repeats (default: 12)")
    eigs.add_argument(
        "--tol",
        type=float,
        metavar="T",
        help="the relative error to reach (default: 1%%, or less if the input allows no better)",
    )
    eigs.add_argument(
        "--degree", type=int, metavar="R", help="1 to 10: solve exactly that discrete problem, with no estimate"
    )
    eigs.add_argument("--geometry-degree", type=int, metavar="K", help="of curved cells (default: to suit R)")
    add_smoothing(eigs)
    add_curvature(eigs)
    eigs.add_argument(
        "--boundary",
        type=boundary,
        default="free",
        help="free (default), dirichlet, or the tags of the fixed edges, as in 1,3",
    )
    eigs.add_argument(
        "--symmetry", type=int, default=1, metavar="N", help="1 for vectors (default), 2 lines, 4 crosses"
    )
    eigs.add_argument("--vertex-weight", type=float, metavar="W", help="w in the stiffness A + w B")
    eigs.add_argument("--solver", choices=("direct", "iterative"), help="(default: by size)")
    add_output(eigs, "write .vtu, .npz or .gii")
    eigs.add_argument(
        "--shape-gradients", action="store_true", help="add the eigenvalues' gradients by the vertices to a .npz output"
    )
    eigs.add_argument("--plot", metavar="FILE", help="draw the modes in a .png file")
