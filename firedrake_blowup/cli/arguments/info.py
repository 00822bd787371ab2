"""The arguments of blowup info."""

from typing import Any

from .surface import mesh_command


def add_command(commands: Any) -> None:
    """Add ``info`` to ``commands``, the subparsers of the root parser."""
    mesh_command(commands, "info", "size, topology, quality and defects of a mesh")
