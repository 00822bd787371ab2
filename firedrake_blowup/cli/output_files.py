"""The files that ``-o`` and ``--plot`` name. They are checked before the solve, and written after it."""

from argparse import Namespace
from pathlib import Path

from firedrake import COMM_WORLD, MeshGeometry

from .. import DirectionField, Spectrum, progress
from ..output.charts import check_drawable
from ..output.field_files import check_format, check_path
from ..output.whole_files import PICTURE_SUFFIXES, check_writable
from ..parallel import on_root


def check_paths(arguments: Namespace, count: int = 1) -> None:
    """Refuse the outputs that are wrong whatever the mesh is.

    :arg arguments: those of the command.
    :arg count: the number of fields that each file is to hold.
    :raises ValueError: if a format is unknown or cannot hold the fields, or an output would replace an input.
    :raises OSError: if a path cannot be written.
    """

    def check() -> None:
        inputs = [Path(path) for name in ("surface", "constraints", "mask") if (path := vars(arguments).get(name))]
        for path in map(Path, arguments.output):
            check_path(path, count, arguments.symmetry)
            if any(path.resolve() == source.resolve() for source in inputs):
                raise ValueError(f"the output {path} would replace the input")
        if arguments.plot is not None:
            check_writable(arguments.plot, PICTURE_SUFFIXES)

    on_root(COMM_WORLD, check)


def check_mesh(arguments: Namespace, mesh: MeshGeometry) -> None:
    """Raise a ValueError if an output in ``arguments`` needs coordinates that ``mesh`` does not have."""
    if arguments.plot:
        check_drawable(mesh)
    for path in arguments.output:
        check_format(path, mesh)


def write_outputs(arguments: Namespace, result: Spectrum | DirectionField) -> None:
    """Save and draw a ``result`` as the ``arguments`` ask."""
    for path in arguments.output:
        progress.stage(f"writing {path}")
        if isinstance(result, Spectrum) and arguments.shape_gradients and path.lower().endswith(".npz"):
            result.save(path, shape_gradients=True)
        else:
            result.save(path)
    if arguments.plot:
        progress.stage(f"drawing {arguments.plot}")
        result.plot(arguments.plot)
