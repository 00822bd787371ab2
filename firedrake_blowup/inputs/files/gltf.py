"""glTF 2.0, as JSON or in its binary container GLB. The surface is what the default scene shows.

The specification is at https://registry.khronos.org/glTF/specs/2.0/glTF-2.0.html. A scene is a tree of *nodes*, a
node may show a *mesh*, and a mesh is a list of *primitives*. Their positions and indices are *accessors*: typed
arrays within *buffer views*, which are ranges of bytes in *buffers*. A node with a *skin* has its own
place ignored: each vertex moves with a weighted mean of the maps of some *joints*, which are nodes too.
"""

import json
import re
from base64 import b64decode
from collections.abc import Hashable
from pathlib import Path
from typing import Any
from urllib.parse import unquote, unquote_to_bytes

import numpy as np

from ...errors import SurfaceError
from .limits import check_bytes, check_cells, check_points
from .polygons import Polygons, strip_triangles
from .scenes import Graph, Mesh, check_range, joined, placements
from .text import decode
from .welding import welded_seams

_COMPONENTS = {5120: "<i1", 5121: "<u1", 5122: "<i2", 5123: "<u2", 5125: "<u4", 5126: "<f4"}
_WIDTHS = {"SCALAR": 1, "VEC3": 3, "VEC4": 4, "MAT4": 16}
_TRIANGLES, _STRIP, _FAN = 4, 5, 6
_UNDERSTOOD = re.compile(r".*(material|texture|light|technique).*|KHR_mesh_quantization|KHR_node_visibility")
"""The extensions that a file may require: those of appearance alone, and two that are read."""


def read_gltf(data: bytes, folder: Path = Path()) -> Polygons:
    """Read a .gltf or .glb file.

    :arg data: its contents.
    :arg folder: where its buffers are, if they are files of their own.
    :raises SurfaceError: if it is damaged, needs an extension that is not read, or is beyond the limits.
    """
    try:
        with np.errstate(all="ignore"):  # the checks of the surface name coordinates that are not finite
            return _Asset(data, folder).polygons()
    except SurfaceError:
        raise
    except RecursionError:
        raise SurfaceError("the file's JSON is nested too deeply") from None
    except (AttributeError, LookupError, OverflowError, TypeError, ValueError) as error:  # JSON of another structure
        cause = f"the property {error} is missing" if isinstance(error, KeyError) else str(error)[:200]
        raise SurfaceError(f"the file is not valid glTF: {cause}") from None


def _chunks(data: bytes) -> tuple[str, bytes]:
    """The JSON of a file, and the buffer that a GLB file holds after it."""
    if not data.startswith(b"glTF"):
        text = decode(data).strip()
        if text.count("{") > text.count("}") and not text.endswith("}"):
            raise SurfaceError("the file is truncated: its JSON does not end")
        return text, b""
    version, size, length = (int.from_bytes(data[at : at + 4], "little") for at in (4, 8, 12))
    if len(data) < max(size, 20):
        raise SurfaceError(f"the file is truncated: it has {len(data)} of its {size} bytes")
    if version != 2:
        raise SurfaceError(f"GLB {version} is not read: export the scene as glTF 2.0")
    rest = data[20 + length : size]
    return decode(data[20 : 20 + length].rstrip(b"\0")), rest[8:] if rest[4:8] == b"BIN\0" else b""


def _local_map(node: dict[str, Any]) -> np.ndarray:
    """A node's map into its parent: a matrix by columns, or translation times rotation times scale."""
    if "matrix" in node:
        return np.array(node["matrix"], dtype=float).reshape(4, 4).T
    matrix = np.eye(4)
    if "rotation" in node:
        x, y, z, w = map(float, node["rotation"])
        if not (square := x * x + y * y + z * z + w * w):
            raise SurfaceError("a node has the rotation 0, which is no unit quaternion")
        cross = np.array([(0, -z, y), (z, 0, -x), (-y, x, 0)])
        matrix[:3, :3] += 2 * (w * cross + cross @ cross) / square
    matrix[:3, :3] *= np.array(node.get("scale", (1, 1, 1)), dtype=float).reshape(3)
    matrix[:3, 3] = np.array(node.get("translation", (0, 0, 0)), dtype=float).reshape(3)
    return matrix


def _whole(owner: dict[str, Any], name: str, default: int | None = None) -> int:
    """A property that is a count or an offset."""
    value = owner[name] if default is None else owner.get(name, default)
    if value != int(value) or value < 0:
        raise ValueError(f"its {name} is {value!r}, and not a whole number from 0")
    return int(value)


class _Asset:
    """The JSON tree of a file, and the buffers that have been loaded."""

    def __init__(self, data: bytes, folder: Path) -> None:
        text, self.binary_chunk = _chunks(data)
        self.tree = json.loads(text)
        self.folder = folder
        self.buffers: dict[int, bytes] = {}
        self.notes: list[str] = []
        asset = self.tree.get("asset", {})
        version = str(asset.get("minVersion", asset.get("version", 2)))
        if not (version == "2.0" if "minVersion" in asset else version.startswith("2")):
            raise SurfaceError(f"glTF {version[:20]} is not read: export the scene as glTF 2.0")
        lacking = [name for name in self.tree.get("extensionsRequired", ()) if not _UNDERSTOOD.fullmatch(name)]
        for node in self.tree.get("nodes", ()):  # without its instances a scene would be incomplete
            lacking += [name for name in node.get("extensions", ()) if "instancing" in name]
        if lacking:
            raise SurfaceError(
                f"the file uses the extension {lacking[0][:60]!r}, which is not read: export it as plain triangles"
            )

    def entry(self, array: str, number: Any) -> dict[str, Any]:
        """An object of a top-level array, such as ``nodes``."""
        if number not in range(len(self.tree.get(array, ()))):
            raise ValueError(f"there is no entry {number!r} in its {array}")
        return self.tree[array][int(number)]

    def polygons(self) -> Polygons:
        """The surface. It is counted before any buffer is read."""
        placed = placements(self.graph(), "scene")
        shown = [
            (number, None, self.primitives(mesh), placed["mesh", number])
            for number, mesh in enumerate(self.tree.get("meshes", ()))
            if ("mesh", number) in placed
        ]
        shown += [
            (node["mesh"], node["skin"], self.primitives(self.entry("meshes", node["mesh"])), np.eye(4)[None])
            for number, node in enumerate(self.tree.get("nodes", ()))
            if "mesh" in node and self.is_skinned(node) and ("node", number) in placed
        ]
        shown.sort(key=lambda entry: entry[0])
        cells = points = 0
        for _, _, primitives, maps in shown:
            for primitive in primitives:
                corners = self.count(primitive.get("indices", primitive["attributes"]["POSITION"]))
                cells += len(maps) * (corners // 3 if primitive.get("mode", _TRIANGLES) == _TRIANGLES else corners)
            points += len(maps) * sum(map(self.count, {p["attributes"]["POSITION"] for p in primitives}))
        check_cells(cells, "the scene")
        check_points(points, "the scene")
        polygons = joined([(self.mesh(number, own, skin), maps) for number, skin, own, maps in shown if own])
        polygons.notes = list(dict.fromkeys(self.notes))
        return polygons

    def graph(self) -> Graph:
        """The scene, whose objects are ``"scene"``, ``("node", number)`` and ``("mesh", number)``."""
        nodes = self.tree.get("nodes", ())
        maps = [_local_map(node) for node in nodes]

        def shown(numbers: list[int]) -> list[tuple[Hashable, np.ndarray]]:
            visible = []
            for number in numbers:
                visibility = self.entry("nodes", number).get("extensions", {}).get("KHR_node_visibility", {})
                if visibility.get("visible", True) and maps[number][:3, :3].any():  # a scale of 0 hides a node too
                    visible.append(number)
                else:
                    self.notes.append("left out the nodes that the file hides")
            return [(("node", number), maps[number]) for number in visible]

        graph: dict[Hashable, list[tuple[Hashable, np.ndarray]]] = {"scene": shown(self.roots())}
        for number, node in enumerate(nodes):
            graph["node", number] = shown(node.get("children", []))
            if "mesh" in node and not self.is_skinned(node):
                graph["node", number].append((("mesh", node["mesh"]), np.eye(4)))
        return graph

    def is_skinned(self, node: dict[str, Any]) -> bool:
        """Whether joints place the mesh of a node."""
        primitives = self.entry("meshes", node["mesh"])["primitives"]
        return "skin" in node and all("JOINTS_0" in primitive["attributes"] for primitive in primitives)

    def skinned(self, points: np.ndarray, attributes: dict[str, int], number: int) -> np.ndarray:
        """Move the ``points`` (points, 3) of a primitive with these ``attributes`` as the joints of a skin do."""
        skin = self.entry("skins", number)
        tree: dict[Hashable, list[tuple[Hashable, np.ndarray]]] = {}
        for parent, node in enumerate(nodes := self.tree["nodes"]):
            tree[parent] = [(child, _local_map(nodes[child])) for child in node.get("children", ())]
        tree["top"] = [(top, _local_map(nodes[top])) for top in self.orphans()]
        placed = placements(tree, "top")
        maps = np.array([placed[joint][0] for joint in skin["joints"]])
        if "inverseBindMatrices" in skin:
            maps = maps @ self.array(skin["inverseBindMatrices"], "MAT4")[: len(maps)].reshape(-1, 4, 4).mT
        moved, total = np.zeros(points.shape), np.zeros((len(points), 1))
        for name in (name for name in attributes if name.startswith("JOINTS_")):
            joints, weights = (self.array(attributes[key], "VEC4") for key in (name, name.replace("JOINTS", "WEIGHTS")))
            for own, weight in zip(joints.T, weights.T[..., None]):
                moved += weight * (np.einsum("pij,pj->pi", maps[own, :3, :3], points) + maps[own, :3, 3])
                total += weight
        return np.where(total > 0, moved / total, points)

    def orphans(self) -> list[int]:
        """The nodes that have no parent."""
        nodes = self.tree.get("nodes", ())
        return sorted(set(range(len(nodes))).difference(*(node.get("children", ()) for node in nodes)))

    def roots(self) -> list[int]:
        """The nodes of the default scene, or if there is no scene, those that have no parent."""
        if not (scenes := self.tree.get("scenes")):
            return self.orphans()
        number = self.tree.get("scene", 0)
        if len(scenes) > 1:
            self.notes.append(f"read scene {number} of the file's {len(scenes)}, which it shows first")
        return list(dict.fromkeys(self.entry("scenes", number).get("nodes", ())))

    def primitives(self, mesh: dict[str, Any]) -> list[dict[str, Any]]:
        """The primitives of a mesh that are made of triangles."""
        kept = [
            primitive
            for primitive in mesh["primitives"]
            if primitive.get("mode", _TRIANGLES) in (_TRIANGLES, _STRIP, _FAN) and "POSITION" in primitive["attributes"]
        ]
        if len(kept) < len(mesh["primitives"]):
            self.notes.append("left out the primitives that have no triangles, such as points and lines")
        if any("targets" in primitive for primitive in kept):
            self.notes.append("morph targets are not applied")
        return kept

    def mesh(self, number: int, primitives: list[dict[str, Any]], skin: int | None) -> Mesh:
        """Join the primitives of a mesh, in the pose of its ``skin`` if it has one.

        A vertex has one normal, texture coordinate and material, so the file repeats it along each crease and seam.
        """
        accessors = {primitive["attributes"]["POSITION"]: primitive["attributes"] for primitive in primitives}
        blocks = [self.array(accessor, "VEC3") for accessor in accessors]
        if skin is not None:
            blocks = [self.skinned(block, attributes, skin) for block, attributes in zip(blocks, accessors.values())]
        starts = dict(zip(accessors, np.cumsum([0, *map(len, blocks)])))
        parts = [starts[p["attributes"]["POSITION"]] + self.triangles(p, f"mesh {number}") for p in primitives]
        points = np.concatenate(blocks, dtype=float)
        triangles = np.concatenate(parts)
        welded = welded_seams(points, triangles)
        return Mesh(points, welded[triangles], welded)

    def triangles(self, primitive: dict[str, Any], what: str) -> np.ndarray:
        """The triangles of a primitive, as rows of its positions. Shape (triangles, 3)."""
        count = self.count(primitive["attributes"]["POSITION"])
        indices = self.array(primitive["indices"], "SCALAR").ravel() if "indices" in primitive else np.arange(count)
        if indices.dtype.kind == "f":
            raise ValueError(f"the indices of {what} are not whole numbers")
        check_range(indices := indices.astype(np.int64), count, what)
        mode = primitive.get("mode", _TRIANGLES)
        if mode == _STRIP:
            return np.array(strip_triangles(indices.tolist()), dtype=np.int64).reshape(-1, 3)
        if mode == _FAN:
            return np.stack(np.broadcast_arrays(indices[1:-1], indices[2:], indices[:1]), axis=1)
        if len(indices) % 3:
            raise ValueError(f"{what} has {len(indices)} corners, which do not make whole triangles")
        return indices.reshape(-1, 3)

    def count(self, accessor: int) -> int:
        """The number of elements that an accessor declares."""
        return _whole(self.entry("accessors", accessor), "count")

    def array(self, number: int, kind: str) -> np.ndarray:
        """The elements of an accessor, whose type must be ``kind``. Shape (count, components)."""
        accessor = self.entry("accessors", number)
        if accessor["type"] != kind or accessor["componentType"] not in _COMPONENTS:
            raise ValueError(f"accessor {number} has the wrong type")
        dtype = np.dtype(_COMPONENTS[accessor["componentType"]])
        shape = self.count(number), _WIDTHS[kind]
        sparse = accessor.get("sparse")  # replaces some elements, of zeros if there is no buffer view
        if sparse is not None and "bufferView" not in accessor:
            values = np.zeros(shape, dtype)
        else:
            values = self.elements(accessor, dtype, shape)
        if sparse is not None:
            count = _whole(sparse, "count")
            rows = self.elements(
                sparse["indices"], np.dtype(_COMPONENTS[sparse["indices"]["componentType"]]), (count, 1)
            )
            values[rows.ravel()] = self.elements(sparse["values"], dtype, (count, shape[1]))
        if accessor.get("normalized") and dtype.kind != "f":
            return np.maximum(values / np.iinfo(dtype).max, -1)
        return values

    def elements(self, owner: dict[str, Any], dtype: np.dtype, shape: tuple[int, int]) -> np.ndarray:
        """Copy the array that starts at the ``bufferView`` and ``byteOffset`` of ``owner``."""
        view = self.entry("bufferViews", owner["bufferView"])
        start = _whole(view, "byteOffset", 0)
        data = memoryview(self.buffer(view["buffer"]))[start : start + _whole(view, "byteLength")]
        offset = _whole(owner, "byteOffset", 0)
        size = dtype.itemsize * shape[1]
        stride = _whole(view, "byteStride", 0) or size
        if stride < size or offset + (shape[0] - 1) * stride + size > len(data):
            raise ValueError(f"buffer view {owner['bufferView']} is too short for the {shape[0]} elements in it")
        return np.ndarray(shape, dtype, data, offset, (stride, dtype.itemsize)).copy()

    def buffer(self, number: int) -> bytes:
        """The bytes of a buffer: from the GLB file itself, a data URI, or a file. An address is never fetched."""
        buffer = self.entry("buffers", number)
        if number in self.buffers:
            return self.buffers[number]
        size = _whole(buffer, "byteLength")
        check_bytes(size + sum(map(len, self.buffers.values())))
        if (uri := buffer.get("uri")) is None:
            data = self.binary_chunk if number == 0 else b""
        elif uri.startswith("data:"):
            media_type, _, content = uri.partition(",")
            data = b64decode(content) if media_type.endswith(";base64") else unquote_to_bytes(content)
        elif (path := self.folder / unquote(uri).replace("\\", "/")).is_file():
            with path.open("rb") as file:
                data = file.read(min(size, path.stat().st_size))
        else:
            raise SurfaceError(f"the buffer {uri[:200]!r} is not a file beside this one")
        if len(data) < size:
            raise SurfaceError(f"buffer {number} is truncated: it has {len(data)} of its {size} bytes")
        return self.buffers.setdefault(number, data)
