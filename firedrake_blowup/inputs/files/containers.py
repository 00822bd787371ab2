"""What several formats keep their data in, opened within the limits: gzip streams, ZIP archives and XML."""

import gzip
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from io import BytesIO
from pathlib import Path
from typing import IO
from xml.parsers import expat
from zipfile import ZIP_DEFLATED, ZIP_STORED, BadZipFile, ZipFile, is_zipfile

from ...errors import SurfaceError
from .limits import CHUNK, check_nesting, check_unpacked, read_limited

_GZIP = b"\x1f\x8b\x08"


def suffix_of(path: Path) -> str:
    """The extension of ``path`` that tells its format: in lower case, and the one before any ``.gz``."""
    return Path(path.name.lower().removesuffix(".gz")).suffix


def unpacked(path: Path) -> bytes:
    """The contents of the file at ``path``, decompressed if it is gzipped.

    :raises SurfaceError: if it is a folder, empty or beyond the limit, or its gzip stream is damaged.
    :raises OSError: if the file cannot be read.
    """
    if path.is_dir():
        raise SurfaceError("it is a folder, not a file")
    data = read_limited(path)
    if data.startswith(_GZIP):
        try:
            check_unpacked(gzip.open(BytesIO(data)))  # type: ignore[arg-type]
            data = gzip.open(BytesIO(data)).read()
        except EOFError:
            raise SurfaceError("the gzip stream is truncated") from None
        except (OSError, zlib.error) as error:
            raise SurfaceError(f"the gzip stream is damaged: {error}") from None
    if not data or data.isspace():
        raise SurfaceError("the file is empty")
    return data


@contextmanager
def opened_archive(data: bytes, kind: str) -> Iterator[ZipFile]:
    """A context in which a ZIP archive is read. No member unpacks to more than its ``file_size``.

    :arg data: the archive.
    :arg kind: what it should be, for the message, as in "a 3MF archive".
    :raises SurfaceError: if it is no archive, or proves to be damaged.
    """
    try:
        if not is_zipfile(BytesIO(data)):
            raise SurfaceError("the archive is truncated" if data.startswith(b"PK") else f"the file is not {kind}")
        with ZipFile(BytesIO(data), metadata_encoding="utf-8") as archive:  # lib3mf omits the flag that says so
            for member in archive.infolist():  # Python would unpack other methods with no bound
                if member.compress_type not in (ZIP_STORED, ZIP_DEFLATED) or member.flag_bits & 1:
                    raise SurfaceError(f"{member.filename[:200]!r} is encrypted, or not compressed by Deflate")
            yield archive
    except SurfaceError:
        raise
    except (BadZipFile, EOFError, NotImplementedError, OSError, ValueError, zlib.error) as error:
        raise SurfaceError(f"the archive is damaged: {error}") from None


def parse_xml(
    stream: IO[bytes],
    start: Callable[[str, dict[str, str]], None],
    namespaces: dict[str, str] | None = None,
    text: Callable[[str], None] | None = None,
    whole: bool = True,
) -> None:
    """Go through an XML document without building its tree.

    :arg stream: the document.
    :arg start: called with the tag and the attributes of each element.
    :arg namespaces: if given, it gets the namespace of each prefix, and ``start`` gets names as "namespace name".
    :arg text: called with the text between tags, in pieces.
    :arg whole: whether the stream has the whole document, and not only its beginning.
    :raises SurfaceError: if the XML is malformed or nested too deeply, or declares entities, which can expand
        without bound.
    """
    depth = 0

    def enter(tag: str, attributes: dict[str, str]) -> None:
        nonlocal depth
        depth += 1
        check_nesting(depth, "the XML")
        start(tag, attributes)

    def leave(tag: str) -> None:
        nonlocal depth
        depth -= 1

    def refuse(*declaration: object) -> None:
        raise SurfaceError("the XML declares entities, which are not read")

    parser = expat.ParserCreate(namespace_separator=None if namespaces is None else " ")
    parser.buffer_text = True
    parser.StartElementHandler = enter
    parser.EndElementHandler = leave
    parser.CharacterDataHandler = text
    parser.EntityDeclHandler = refuse
    if namespaces is not None:
        parser.StartNamespaceDeclHandler = namespaces.__setitem__
    try:
        while chunk := stream.read(CHUNK):
            parser.Parse(chunk, False)
        parser.Parse(b"", whole)
    except (expat.ExpatError, LookupError) as error:  # the second is for an unknown encoding
        raise SurfaceError(f"the XML is not valid: {error}") from None
