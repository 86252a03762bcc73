"""Programs that outlive the process, in a folder of the user's own.

An entry is signed with a secret that only the user can read, over its name and its content. One
that is cut short, altered, renamed or from elsewhere fails that check and is never opened.
"""

import contextlib
import functools
import hmac
import io
import os
import pickle
import secrets
import stat
import sys
import time
import zlib
from collections.abc import Mapping
from pathlib import Path
from types import FunctionType
from typing import Any

import platformdirs

from jaxorbit._core import edits
from jaxorbit._core.backend.xla.tuning import switched_off

MOST_BYTES = 2**30
_VARIABLE = "JAXORBIT_CACHE"
_SIGNATURE_BYTES = 32
_ABANDONED = 3600.0  # s after which a half-written file is taken for a killed process's
_SWEEP_AFTER = 2**20  # bytes written between two looks at the folder's size
_unswept = _SWEEP_AFTER


def folder() -> Path | None:
    """Where compiled programs are kept.

    The variable JAXORBIT_CACHE names the folder. The default is in the user's cache folder.

    Returns:
        The folder, or None if that variable is 0.
    """
    if switched_off(_VARIABLE):
        return None
    chosen = os.environ.get(_VARIABLE, "").strip()
    if chosen.lower() in ("", "1", "on", "true", "yes"):
        return platformdirs.user_cache_path("jaxorbit", appauthor=False) / "programs"
    return Path(chosen).expanduser().absolute() / "programs"


def _is_private(path: Path) -> bool:
    if not hasattr(os, "getuid"):  # on Windows the user's folders are private already
        return True
    facts = path.stat()
    return facts.st_uid == os.getuid() and not facts.st_mode & (stat.S_IRWXG | stat.S_IRWXO)


def _write(path: Path, content: bytes, *, replace: bool) -> None:
    """Whole or not at all, whatever other processes do."""
    draft = path.with_name(f"{secrets.token_hex(8)}.tmp")
    try:
        with open(draft, "xb", opener=functools.partial(os.open, mode=0o600)) as file:
            file.write(content)
        (os.replace if replace else os.link)(draft, path)
    finally:
        draft.unlink(missing_ok=True)


def _secret(home: Path) -> bytes:
    """Raises OSError if the folder cannot be made, or is not ours alone."""
    home.mkdir(0o700, parents=True, exist_ok=True)
    path = home / "secret"
    if not _is_private(home):
        raise PermissionError(home)
    if not (path.exists() and path.stat().st_size == _SIGNATURE_BYTES and _is_private(path)):
        try:
            _write(path, secrets.token_bytes(_SIGNATURE_BYTES), replace=path.exists())
        except FileExistsError:
            pass  # another process was first
        except OSError:  # a file system with no hard links
            _write(path, secrets.token_bytes(_SIGNATURE_BYTES), replace=True)
    return path.read_bytes()


def _signature(home: Path, key: str, content: bytes) -> bytes:
    return hmac.digest(_secret(home), key.encode() + content, "sha256")


def _usable_folder() -> Path | None:
    """None too once the code in this process is no longer the code that the keys describe."""
    return None if edits.first_edit_seen() else folder()


def has(key: str) -> bool:
    home = _usable_folder()
    return home is not None and os.path.exists(home / f"{key}.program")


def _live_object(name: str) -> Any:
    """Stands in a stored entry for one of the ``objects``. The reader looks it up."""
    raise LookupError(name)


def load(key: str, objects: Mapping[str, Any]) -> Any:
    """What was stored, with ``objects`` in their places; None if there is nothing sound."""
    if (home := _usable_folder()) is None:
        return None
    path = home / f"{key}.program"

    class Reader(pickle.Unpickler):
        def find_class(self, module: str, name: str) -> Any:
            found = super().find_class(module, name)
            return objects.__getitem__ if found is _live_object else found

    try:
        raw = path.read_bytes()
        signature, content = raw[:_SIGNATURE_BYTES], raw[_SIGNATURE_BYTES:]
        if not hmac.compare_digest(signature, _signature(home, key, content)):
            return None
        value = Reader(io.BytesIO(zlib.decompress(content))).load()
    except Exception:  # whatever is wrong with an entry, the cure is to rebuild it
        return None
    with contextlib.suppress(OSError):
        path.touch()  # the least recently used go first
    return value


def _undecorated(function: FunctionType) -> Any:
    """How to pickle a function whose name now belongs to its decorator's wrapper."""
    named = sys.modules.get(function.__module__)
    for name in function.__qualname__.split("."):
        named = getattr(named, name, None)
    if getattr(named, "__wrapped__", None) is function:
        return getattr, (named, "__wrapped__")
    return NotImplemented


def store(key: str, value: object, objects: Mapping[str, Any]) -> None:
    """Keep a value if that can be done. A full disk or a read-only home is no failure."""
    global _unswept
    if (home := _usable_folder()) is None:
        return
    names = {id(thing): name for name, thing in objects.items()}

    class Writer(pickle.Pickler):
        def reducer_override(self, thing: Any) -> Any:
            if id(thing) in names:
                return _live_object, (names[id(thing)],)
            return _undecorated(thing) if isinstance(thing, FunctionType) else NotImplemented

    with contextlib.suppress(OSError, pickle.PicklingError, TypeError, AttributeError):
        stream = io.BytesIO()
        Writer(stream).dump(value)
        content = zlib.compress(stream.getvalue(), 1)
        _write(home / f"{key}.program", _signature(home, key, content) + content, replace=True)
        _unswept += len(content)
        if _unswept >= min(_SWEEP_AFTER, MOST_BYTES):
            _unswept = 0
            _sweep(home)


def _sweep(home: Path) -> None:
    entries = []
    for path in home.iterdir():
        with contextlib.suppress(OSError):  # another process may be sweeping too
            facts = path.stat()
            if path.suffix == ".program":
                entries.append((facts.st_mtime, facts.st_size, path))
            elif path.suffix == ".tmp" and time.time() - facts.st_mtime > _ABANDONED:
                path.unlink()
    room = MOST_BYTES
    for _, size, path in sorted(entries, reverse=True):
        room -= size
        if room < 0:
            path.unlink(missing_ok=True)


def summary() -> str:
    """Where the cache is, and what it holds or why it is of no use."""
    if (home := folder()) is None:
        return f"off, by {_VARIABLE}"
    if edit := edits.first_edit():
        return f"off in this process, since {edit}"
    try:
        _secret(home)
        sizes = [path.stat().st_size for path in home.glob("*.program")]
    except OSError:
        return f"{home} cannot be written or is not private; set {_VARIABLE} to another folder"
    return f"{home}, {len(sizes):,} entries in {sum(sizes) / 1e6:.0f} MB"


def clear() -> None:
    """Delete every stored program. They are rebuilt as they are needed."""
    home = folder()
    for path in home.glob("*.program") if home else ():
        path.unlink(missing_ok=True)
