"""The checks of a STEP file's text (ISO 10303-21), before OpenCASCADE sees it.

OpenCASCADE skips what it cannot read and returns the rest, so a damaged file would give a part without some faces.
"""

import re
from collections import defaultdict
from graphlib import CycleError, TopologicalSorter
from typing import NamedTuple

from ...errors import SurfaceError
from ..files.limits import check_nesting, check_placements

_STRING_OR_COMMENT = re.compile(r"'[^']*'|/\*.*?(?:\*/|\Z)", re.DOTALL)
_ENTITY = re.compile(r"#(\d+)=(!?\w*)(\(.*\))")  # the name of a user's own entity starts with !
_REFERENCE = re.compile(r"#(\d+)")
_SECTION_MARK = re.compile(r"ENDSEC|DATA(\(.*\))?|")
_OTHER_FILE = re.compile(r"DOCUMENT_FILE\s*\(\s*'([^']*\.ste?p)'", re.IGNORECASE)
_TESSELLATED = "TESSELLATED_SOLID", "TESSELLATED_SHELL"
_SHELLS = "CLOSED_SHELL", "OPEN_SHELL"


class Contents(NamedTuple):
    """What the text promises, to be compared with what OpenCASCADE makes of it."""

    faces: int
    """The number of faces in shells. A part that an assembly places several times counts once."""
    closed: bool
    """Whether all faces are in closed shells, so that the surface has no boundary."""


class _Entity(NamedTuple):
    kind: str
    """Empty for an instance of several types at once."""
    references: list[int]


def checked_contents(text: str) -> Contents:
    """Check that a STEP file is whole.

    :arg text: the decoded file.
    :raises SurfaceError: if it is not STEP, is truncated, has a malformed, repeated or missing entity, keeps parts
        in other files, or is an assembly beyond the limits.
    """
    entities = _entities(text)
    for number, entity in entities.items():
        for reference in entity.references:
            if reference not in entities:
                raise SurfaceError(
                    f"the file is damaged: #{number} ({entity.kind or 'a complex entity'}) refers to "
                    f"#{reference}, which is missing"
                )
    if other := _OTHER_FILE.search(text):
        raise SurfaceError(f"the assembly keeps parts in other files, such as {other[1]!r}: export it as one file")
    _check_assembly(entities)

    shells = [entity for entity in entities.values() if entity.kind in _SHELLS]
    faces = {face for shell in shells for face in shell.references}
    if not faces and any(entity.kind in _TESSELLATED for entity in entities.values()):
        raise SurfaceError("the file holds only tessellated shapes, which are not read: export it as STL or 3MF")
    return Contents(len(faces), bool(shells) and all(shell.kind == "CLOSED_SHELL" for shell in shells))


def _entities(text: str) -> dict[int, _Entity]:
    """The entities of the data sections, by number."""
    code = re.sub(r"\s+", "", _STRING_OR_COMMENT.sub("", text)).upper()
    if not code.startswith("ISO-10303-21;"):
        raise SurfaceError("the file is not STEP: it does not start with ISO-10303-21")
    code, end, rest = code.partition("END-ISO-10303-21;")
    if not end:
        raise SurfaceError("the STEP file is truncated, or has an unclosed quote: there is no END-ISO-10303-21")
    if "ISO-10303-21;" in rest:
        raise SurfaceError("several STEP files are joined in one, and only the first would be read")
    data = re.search(r";DATA(\([^;]*\))?;", code)
    if data is None:
        raise SurfaceError("the STEP file has no DATA section")

    entities = {}
    for statement in code[data.end() :].split(";"):
        match = _ENTITY.fullmatch(statement)
        if match is None and _SECTION_MARK.fullmatch(statement):
            continue
        if match is None or "=" in match[3] or match[3].count("(") != match[3].count(")"):
            raise SurfaceError(f"the file is damaged: {statement[:60]!r} is not a STEP entity")
        if int(match[1]) in entities:
            raise SurfaceError(f"the file is damaged: #{match[1]} is defined twice")
        entities[int(match[1])] = _Entity(match[2], [int(number) for number in _REFERENCE.findall(match[3])])
    return entities


def _check_assembly(entities: dict[int, _Entity]) -> None:
    """Count the parts that an assembly places, and its levels, without placing them."""
    components = defaultdict(list)
    for entity in entities.values():
        if entity.kind == "NEXT_ASSEMBLY_USAGE_OCCURRENCE" and len(entity.references) == 2:
            assembly, component = entity.references
            components[assembly].append(component)
    try:
        products = list(TopologicalSorter(components).static_order())
    except CycleError as error:
        raise SurfaceError(f"the file is damaged: the assembly #{error.args[1][0]} contains itself") from None

    parts: dict[int, int] = {}
    levels: dict[int, int] = {}
    for product in products:
        parts[product] = sum(parts[component] for component in components[product]) or 1
        levels[product] = 1 + max((levels[component] for component in components[product]), default=0)
        check_placements(parts[product], "the assembly")
        check_nesting(levels[product], "the assembly")
