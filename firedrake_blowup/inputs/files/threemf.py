"""3MF, with its production extension. The surface is every item of the build, in the unit of the root model.

The specifications are at https://3mf.io/spec. A file is a ZIP archive of XML *parts*. The root model part has a
*build* of *items*, each of which places an *object*. An object is a mesh, or a list of *components* that place other
objects. With the production extension, an item or a component may name an object in another model part, and an
object may be a stand-in, of low resolution or obfuscated, with an *alternative* of full resolution.
"""

import posixpath
from array import array
from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import NamedTuple
from urllib.parse import unquote
from zipfile import ZipFile

import numpy as np

from ...errors import SurfaceError
from .containers import opened_archive, parse_xml
from .limits import check_bytes, check_cells, check_placements, check_points
from .polygons import Polygons
from .scenes import Mesh, check_range, joined, placements
from .text import comma_advice

_SCHEMAS = "http://schemas.microsoft.com/3dmanufacturing/"
_PRODUCTION = _SCHEMAS + "production/2015/06"
_ALTERNATIVES = _SCHEMAS + "production/alternatives/2021/04"
_UNDERSTOOD = _PRODUCTION, _ALTERNATIVES, _SCHEMAS + "material/2015/02", _SCHEMAS + "trianglesets/2021/07"
"""The extensions that a file may require. The last two have no bearing on the shape."""
_MILLIMETRES = {"micron": 1e-3, "millimeter": 1, "centimeter": 10, "inch": 25.4, "foot": 304.8, "meter": 1e3}


class _Reference(NamedTuple):
    """An item or a component."""

    part: str
    identifier: int
    matrix: np.ndarray


@dataclass
class _Object:
    """A mesh, as flat arrays of coordinates and indices, or a list of components."""

    kind: str = "model"
    resolution: str = "fullres"
    coordinates: array = field(default_factory=lambda: array("d"))
    indices: array = field(default_factory=lambda: array("q"))
    components: list[_Reference] = field(default_factory=list)
    beams: bool = False


def read_3mf(data: bytes) -> Polygons:
    """Read the contents ``data`` of a .3mf file.

    :raises SurfaceError: if it is damaged, requires an extension that is not read, or is beyond the limits.
    """
    with opened_archive(data, "a 3MF archive") as archive:
        package = _Package(archive)
        root = package.part(package.root_name())
        graph: dict[Hashable, list[tuple[Hashable, np.ndarray]]] = {}
        waiting: list[tuple[Hashable, _Part, list[_Reference]]] = [("build", root, root.items)]
        while waiting:
            key, part, references = waiting.pop()
            if key in graph:
                continue
            graph[key] = []
            for name, identifier, matrix in references:
                other = package.part(name)
                if identifier not in other.objects:
                    raise SurfaceError(f"the object {identifier} is placed, but {name} does not define it")
                to_our_unit = np.diag([other.unit / part.unit] * 3 + [1])
                graph[key].append(((name, identifier), matrix @ to_our_unit))
                waiting.append(((name, identifier), other, other.objects[identifier].components))

    placed = placements(graph, "build")
    objects = {
        (name, identifier): found
        for name, part in package.parts.items()
        for identifier, found in part.objects.items()
        if (name, identifier) in placed and (found.indices or not found.components)
    }
    polygons = joined([(_mesh(found, key[1]), placed[key]) for key, found in objects.items()])
    if kinds := {found.kind for found in objects.values()} - {"model", "surface"}:
        polygons.notes.append(f"the surface includes the build's objects of the type {min(kinds)[:20]!r}")
    if stand_ins := {found.resolution for i, found in root.objects.items() if (root.name, i) in placed} - {"fullres"}:
        polygons.notes.append(f"an object is only a stand-in for the part: its resolution is {min(stand_ins)[:20]!r}")
    if any(found.beams for found in objects.values()):
        polygons.notes.append("left out a beam lattice, which the file does not require")
    return polygons


def _mesh(found: _Object, identifier: int) -> Mesh:
    if not found.indices:
        raise SurfaceError(f"the object {identifier} is placed, but has no triangles and no components")
    points = np.array(found.coordinates).reshape(-1, 3)
    triangles = np.array(found.indices).reshape(-1, 3)
    check_range(triangles, len(points), f"the object {identifier}")
    return Mesh(points, triangles, np.arange(len(points)))


def _part_name(path: str) -> str:
    """The absolute name of a part. Names may be percent-encoded, and their case does not matter."""
    return posixpath.normpath(posixpath.join("/", unquote(path.strip()).replace("\\", "/"))).lower()


class _Package:
    """An archive, with the model parts that have been read, and the sizes of those in all."""

    def __init__(self, archive: ZipFile) -> None:
        self.archive = archive
        self.members = {_part_name(member.filename): member for member in archive.infolist()}
        self.parts: dict[str, _Part] = {}
        self.bytes = self.points = self.cells = self.references = 0

    def root_name(self) -> str:
        """The part that the package's relationships call its model, or else the one with the usual name."""
        targets = []

        def start(tag: str, attributes: dict[str, str]) -> None:
            if attributes.get("Type") == _SCHEMAS + "2013/01/3dmodel":
                targets.append(_part_name(attributes.get("Target", "")))

        if member := self.members.get("/_rels/.rels"):
            check_bytes(member.file_size, "the archive")
            parse_xml(self.archive.open(member), start)
        return targets[0] if targets else "/3d/3dmodel.model"

    def part(self, name: str) -> "_Part":
        """A model part, which is read when it is first named."""
        if name not in self.parts:
            if name not in self.members:
                raise SurfaceError(f"the archive has no model part {name[:200]!r}")
            self.bytes += self.members[name].file_size
            check_bytes(self.bytes, "the archive")
            self.parts[name] = part = _Part(name, self)
            try:
                parse_xml(self.archive.open(self.members[name]), part.start, part.namespaces)
            except SurfaceError as error:
                raise SurfaceError(f"in {name}: {error}") from None
        return self.parts[name]


class _Part:
    """A model part. The parser calls :meth:`start` for each element, in the order of the file."""

    def __init__(self, name: str, package: _Package) -> None:
        self.name = name
        self.package = package
        self.namespaces: dict[str, str] = {}
        self.core: str | None = None
        """The namespace of the element ``model``. Extensions have elements of the same names in their own."""
        self.unit = 1.0
        self.objects: dict[int, _Object] = {}
        self.items: list[_Reference] = []
        self.current = _Object()

    def start(self, tag: str, attributes: dict[str, str]) -> None:
        """Take one element, whose ``tag`` is its namespace and its name."""
        namespace, _, name = tag.rpartition(" ")
        try:
            if self.core is None:
                self.core = namespace
                self._model(attributes)
            elif namespace == self.core:
                self._element(name, attributes)
            elif tag == f"{_ALTERNATIVES} alternative":
                self._alternative(attributes)
            elif name == "beamlattice":
                self.current.beams = True
        except SurfaceError:
            raise
        except KeyError as error:
            raise SurfaceError(f"a <{name}> lacks the attribute {error}") from None
        except (ValueError, OverflowError):
            values = " ".join(f'{key.rpartition(" ")[2]}="{value}"' for key, value in attributes.items())[:200]
            raise SurfaceError(f"cannot understand the numbers of <{name} {values}>{comma_advice(values)}") from None

    def _model(self, attributes: dict[str, str]) -> None:
        for prefix in attributes.get("requiredextensions", "").split():
            if (extension := self.namespaces.get(prefix, prefix)) not in (self.core, *_UNDERSTOOD):
                raise SurfaceError(
                    f"the file requires the extension {extension[:200]}, which is not read: export plain triangles"
                )
        if (unit := attributes.get("unit", "millimeter").strip().lower()) not in _MILLIMETRES:
            raise SurfaceError(f"the unit {unit[:20]!r} is not one of {', '.join(_MILLIMETRES)}")
        self.unit = _MILLIMETRES[unit]

    def _element(self, name: str, attributes: dict[str, str]) -> None:
        package = self.package
        if name == "vertex":
            package.points += 1
            check_points(package.points)
            self.current.coordinates.extend([float(attributes[axis]) for axis in "xyz"])
        elif name == "triangle":
            package.cells += 1
            check_cells(package.cells)
            self.current.indices.extend([int(attributes[corner]) for corner in ("v1", "v2", "v3")])
        elif name in ("object", "component", "item"):
            package.references += 1
            check_placements(package.references)
            if name != "object":
                (self.items if name == "item" else self.current.components).append(self._reference(attributes))
            elif (identifier := int(attributes["id"])) in self.objects:
                raise SurfaceError(f"the object {identifier} is defined twice")
            else:
                resolution = attributes.get(f"{_ALTERNATIVES} modelresolution", "fullres")
                self.objects[identifier] = self.current = _Object(attributes.get("type", "model"), resolution)

    def _alternative(self, attributes: dict[str, str]) -> None:
        """Let an alternative of full resolution take the place of the stand-in that it belongs to."""
        if self.current.resolution != "fullres" == attributes.get("modelresolution", "fullres"):
            path = posixpath.join(posixpath.dirname(self.name), attributes.get("path", self.name))
            self.current.components = [_Reference(_part_name(path), int(attributes["objectid"]), np.eye(4))]
            self.current.resolution = "fullres"
            del self.current.indices[:]

    def _reference(self, attributes: dict[str, str]) -> _Reference:
        """The twelve numbers of a transform are the images of the three axes, and then the translation."""
        matrix = np.eye(4)
        if numbers := attributes.get("transform", "").split():
            matrix[:3] = np.array(numbers, dtype=float).reshape(4, 3).T
        path = attributes.get(f"{_PRODUCTION} path")
        return _Reference(_part_name(path) if path else self.name, int(attributes["objectid"]), matrix)
