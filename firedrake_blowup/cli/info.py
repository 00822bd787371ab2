"""blowup info: the size, topology, quality and defects of a mesh."""

from argparse import Namespace

from ..inputs.named.builtin import builtin_surface
from ..inputs.repair.summary import inspect, summary
from ..surface.refinement import refined
from .common import read_source, report, reporting


def run(arguments: Namespace) -> None:
    """Print the facts of the surface that the parsed ``arguments`` name."""
    with reporting():
        polygons = read_source(arguments)
        if polygons:
            surface, defects = inspect(polygons, arguments.repair, arguments.largest_part)
            surface = refined(surface, arguments.refine or 0)
        else:
            surface, defects = builtin_surface(arguments.surface, arguments.refine), []
    facts = summary(surface)
    lines = [arguments.surface, *(f"defect: {defect}" for defect in defects)]
    if defects:
        lines.append("the figures below are those after repair")
    lines += (
        f"  {name.replace('_', ' '):<22}{_shown(value)}{' degrees' * name.endswith('_angle')}"
        for name, value in facts.items()
        if value != []
    )
    lines += (f"note: {note}" for note in surface.notes)
    report(arguments, {**facts, "defects": defects, "notes": surface.notes}, "\n".join(lines))


def _shown(value: object) -> str:
    if isinstance(value, list):
        return ", ".join(map(str, value))
    if isinstance(value, bool):
        return "yes" if value else "no"
    return f"{value:.6g}" if isinstance(value, float) else str(value)
