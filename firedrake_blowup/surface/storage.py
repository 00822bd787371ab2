"""A surface as bytes: a NumPy archive of its arrays, with a JSON tree of everything else. Reading it runs no code.

Each part is stored as the name of its class and its fields, so those names belong to the format. A field that a file
lacks takes its default. A shape becomes :class:`Pieces`.
"""

from __future__ import annotations

import io
import json
from dataclasses import fields, is_dataclass
from typing import Any

import numpy as np

from .connection import SurfaceConnection
from .geometry import Chart, Geometry
from .pieces import Pieces, in_pieces
from .polynomial_metric import PolynomialMetric
from .shapes import Formula
from .surface import Surface, Uncertainty
from .triangulation import Lineage, Triangulation

PARTS = (
    Surface,
    Triangulation,
    Lineage,
    Geometry,
    Chart,
    SurfaceConnection,
    Uncertainty,
    Formula,
    Pieces,
    PolynomialMetric,
)
"""The classes that a file may name, with their subclasses."""


def surface_bytes(surface: Surface) -> bytes:
    """Store all that a surface stands for."""
    writer = _Writer()
    tree = writer.encoded(surface, len(surface.faces))
    buffer = io.BytesIO()
    np.savez(buffer, *writer.arrays, tree=json.dumps({"parts": writer.parts, "surface": tree}))
    return buffer.getvalue()


class _Writer:
    """Collects the arrays and the parts, each once however many refer to it."""

    def __init__(self) -> None:
        self.arrays: list[np.ndarray] = []
        self.parts: list[dict] = []
        self._seen: dict[int, tuple[Any, dict]] = {}

    def encoded(self, value: Any, size: int) -> Any:
        """A value as JSON. If it is a shape, it has ``size`` triangles."""
        if isinstance(value, np.generic):
            value = value.item()
        if value is None or isinstance(value, int | float | str):
            return value
        if id(value) not in self._seen:
            self._seen[id(value)] = value, self._compound(value, size)  # the value is kept, so that its id is too
        return self._seen[id(value)][1]

    def _compound(self, value: Any, size: int) -> dict:
        if isinstance(value, np.ndarray):
            self.arrays.append(value)
            return {"array": len(self.arrays) - 1}
        if isinstance(value, PARTS):
            size = len(value.cells.faces) if isinstance(value, Geometry) else size
            members = {name: self.encoded(member, size) for name, member in _members(value).items()}
            self.parts.append({"class": type(value).__name__, "fields": members})
            return {"part": len(self.parts) - 1}
        if isinstance(value, _Known):
            return {"known": self.encoded(value.value, size)}
        if callable(value):
            return self.encoded(in_pieces(value, size), size)
        kind, items = type(value).__name__, value.items() if isinstance(value, dict) else value
        if kind not in CONTAINERS:
            raise TypeError(f"a checkpoint cannot hold a {kind}")
        return {kind: [self.encoded(item, size) for item in items]}


CONTAINERS = {"list": list, "tuple": tuple, "dict": dict}


class _Known:
    """Stands for a function that computes a part on demand."""

    def __init__(self, value: Any) -> None:
        self.value = value

    def __call__(self) -> Any:
        return self.value


def _members(part: Any) -> dict[str, Any]:
    """The fields of a part that are stored."""
    if isinstance(part, Formula):  # a level set's projection only gives the children of a triangle a smoother map
        return {"points": part.points, "poles": part.poles}
    if isinstance(part, tuple):
        return part._asdict()  # type: ignore[attr-defined]
    members = {item.name: getattr(part, item.name) for item in fields(part)} if is_dataclass(part) else dict(vars(part))
    return members | ({"denoised": _Known(members["denoised"]())} if "denoised" in members else {})


def _with_subclasses(kinds: Any) -> list[type]:
    return [found for kind in kinds for found in (kind, *_with_subclasses(kind.__subclasses__()))]


def stored_surface(data: bytes) -> Surface:
    """Read what :func:`surface_bytes` has stored."""
    archive = np.load(io.BytesIO(data), allow_pickle=False)
    tree = json.loads(archive["tree"].item())
    classes = {kind.__name__: kind for kind in _with_subclasses(PARTS)}
    parts: list[Any] = []

    def decoded(value: Any) -> Any:
        if not isinstance(value, dict):
            return value
        ((kind, content),) = value.items()
        if kind in CONTAINERS:
            return CONTAINERS[kind](map(decoded, content))
        if kind == "known":
            return _Known(decoded(content))
        return parts[content] if kind == "part" else archive[f"arr_{content}"]

    for part in tree["parts"]:  # each comes after those that it refers to
        kind = classes[part["class"]]
        members = {name: decoded(member) for name, member in part["fields"].items()}
        if kind is PolynomialMetric:  # which is made from values, and holds coefficients
            parts.append(object.__new__(kind))
            vars(parts[-1]).update(members)
        else:
            parts.append(kind(**members))
    return decoded(tree["surface"])
