"""The arguments of blowup basis."""

from typing import Any


def add_command(commands: Any) -> None:
    """Add ``basis`` to ``commands``, the subparsers of the root parser."""
    basis = commands.add_parser("basis", help="the basis forms of a flag, and their derivatives")
    basis.add_argument("flags", nargs="+", metavar="FLAG", help="as in '0{12}3', on the vertices 0 to n, n at most 6")
    basis.add_argument("--degree", type=int, default=1, metavar="R", help="of the complex (default: 1)")
    basis.add_argument("-k", type=int, metavar="K", help="only the K-forms (default: all)")
    basis.add_argument("--latex", action="store_true", help="print LaTeX")
    basis.add_argument(
        "--plot", nargs="?", const="basis.png", metavar="FILE", help="draw forms on the triangle (default: basis.png)"
    )
