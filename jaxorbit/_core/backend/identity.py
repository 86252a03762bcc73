"""What a stored result was made with, so that it is not served to other code."""

import functools
import hashlib
from pathlib import Path

_PACKAGE = Path(__file__).parents[2]


@functools.cache
def source_digest() -> str:
    """Of all our code, which changes more often than the version number."""
    digest = hashlib.sha256()
    for path in sorted(_PACKAGE.rglob("*.py")):
        digest.update(path.relative_to(_PACKAGE).as_posix().encode() + b"\0" + path.read_bytes())
    return digest.hexdigest()


def installation() -> tuple[str, ...]:
    """Our code, and the versions of the packages whose code or data decide a result."""
    from importlib.metadata import version

    return source_digest(), *map(version, ("jax", "jaxlib", "astropy-iers-data", "skyfield-data"))
