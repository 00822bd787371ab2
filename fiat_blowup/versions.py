"""This package's version, and a warning on import if FIAT or NumPy is not of a release that it is written for.

The package's metadata put no bounds on them: pip would meet a bound by replacing the copy in a user's Firedrake.
"""

import hashlib
import re
import warnings
from functools import cache
from importlib.metadata import PackageNotFoundError, version
from importlib.resources import files
from importlib.resources.abc import Traversable

TESTED_RELEASE = "2026.10"
"""The release of Firedrake and FIAT whose private interfaces the folders ``internals`` use, with its patches."""
OLDEST_NUMPY = 2
"""The major version that brought the array functions which the packages call."""


@cache
def source_digest() -> str:
    """A digest of all the source and the stored rules of ``fiat_blowup``, which tells its versions apart."""
    return hashlib.sha256(_source(files("fiat_blowup"))).hexdigest()


def _source(path: Traversable) -> bytes:
    if path.is_dir():
        return b"".join(map(_source, sorted(path.iterdir(), key=lambda child: child.name)))
    return path.read_bytes() if path.name.endswith((".py", ".json")) else b""


def installed_version(distribution: str) -> str:
    """The version of an installed distribution.

    :arg distribution: its name for pip.
    :returns: the version, or "an unknown version" for a checkout that is only on the path.
    """
    try:
        return version(distribution)
    except PackageNotFoundError:
        return "an unknown version"


def is_tested(release: str) -> bool:
    """Whether a version of Firedrake or FIAT is ``TESTED_RELEASE`` or one of its patches.

    :arg release: a version, such as "2026.10.1".
    """
    return release.split(".")[:2] == TESTED_RELEASE.split(".")


def check_versions(fiat: str, numpy: str) -> None:
    """Warn of releases that may not work.

    :arg fiat: the version of FIAT.
    :arg numpy: the version of NumPy.
    """
    if not is_tested(fiat):
        warnings.warn(
            f"fiat_blowup is tested with FIAT {TESTED_RELEASE}, and found {fiat}. If anything fails, use Firedrake "
            f"{TESTED_RELEASE}, or without Firedrake run: pip install 'firedrake-fiat=={TESTED_RELEASE}.*'",
            stacklevel=2,
        )
    if (major := re.match(r"\d+", numpy)) and int(major[0]) < OLDEST_NUMPY:
        warnings.warn(f"fiat_blowup needs NumPy {OLDEST_NUMPY} or newer, and found {numpy}", stacklevel=2)


check_versions(installed_version("firedrake-fiat"), installed_version("numpy"))
