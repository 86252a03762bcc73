"""Notice when the library in this process is no longer the one that was imported.

A stored program is keyed by the library's files. That key is false once a file changes under a
running process, or once a script assigns to a constant or patches a method. From then on the
process neither reads nor writes the cache. This module imports nothing heavy.
"""

import contextlib
import importlib
import math
import operator
import os
import sys
import threading
import time
import warnings
from collections.abc import Callable, Iterator, Mapping
from types import ModuleType
from typing import Any

from jaxorbit.exceptions import JaxorbitWarning

PACKAGE = os.path.dirname(os.path.dirname(__file__))
# These choose how a program is compiled, run or reported, and put nothing into its arithmetic.
_UNWATCHED = ("jaxorbit._core.backend.", "jaxorbit._core.edits", "jaxorbit.cli")
_RECENT = 0.2  # s
_PLAIN_CONTENT = (dict, list, set)

_lock = threading.RLock()
_files_at_import: dict[str, tuple[int, int]] = {}
_contents: dict[str, tuple[object, object]] = {}  # classes and containers, with what they held
_first_edit: str | None = None
_looked_at = -math.inf


def _stamps(folder: str, prefix: str) -> Iterator[tuple[str, tuple[int, int]]]:
    with contextlib.suppress(OSError), os.scandir(folder) as entries:
        for entry in entries:
            if entry.name == "__pycache__" or entry.name.startswith("."):
                continue
            if entry.is_dir():
                yield from _stamps(entry.path, f"{prefix}{entry.name}/")
            else:
                facts = entry.stat()
                yield prefix + entry.name, (facts.st_mtime_ns, facts.st_size)


def files() -> dict[str, tuple[int, int]]:
    """The time of change and the size of each file of code or data, by its path in the package."""
    return dict(_stamps(PACKAGE, ""))


def _note(edit: str) -> None:
    global _first_edit
    _first_edit = _first_edit or edit


def _members(thing: Any) -> Mapping[Any, object]:
    """What a class or a container holds now."""
    if isinstance(thing, type):
        return vars(thing)
    return thing if isinstance(thing, dict) else dict(enumerate(thing))


def _content(thing: Any) -> Any:
    return thing.tobytes() if _is_array(thing) else dict(_members(thing))


def _has_changed(thing: Any, content: Any) -> bool:
    if _is_array(thing):
        return thing.tobytes() != content
    now = _members(thing)
    if not all(map(operator.is_, map(now.get, content), content.values())):
        return True
    # Python adds special names of its own to a class as it is used.
    return any(callable(now[key]) or not str(key).endswith("__") for key in now.keys() - content)


def _is_array(thing: object) -> bool:
    return type(thing).__name__ == "ndarray"


class _WatchedModule(ModuleType):
    def __setattr__(self, name: str, value: object) -> None:
        if isinstance(value, ModuleType) and value.__name__ == f"{self.__name__}.{name}":
            _watch_new_modules()  # Python binds a submodule here as soon as it has run
        elif vars(self).get(name, value) is not value and not name.endswith("__"):
            self._note_change(name)
        super().__setattr__(name, value)

    def _note_change(self, name: str) -> None:
        if _is_watched(self.__name__):
            _note(f"{self.__name__}.{name} was changed")
        if self.__name__ == "jaxorbit.constants":
            warnings.warn(
                f"The new {name} does not reach defaults, or code that is already loaded or "
                "compiled. Pass your value as an argument, such as mu= or radius=.",
                JaxorbitWarning,
                stacklevel=3,
            )

    def __reduce__(self) -> tuple[Callable[[str], ModuleType], tuple[str]]:
        """For cloudpickle, which knows a module by its exact class."""
        return importlib.import_module, (self.__name__,)


def _is_watched(name: str) -> bool:
    return not name.startswith(_UNWATCHED)


def _can_change(name: str, thing: object, module: str) -> bool:
    if isinstance(thing, type):
        return thing.__module__ == module
    return not name.startswith("_") and (_is_array(thing) or isinstance(thing, _PLAIN_CONTENT))


def _watch_new_modules() -> None:
    with _lock:
        for name, module in list(sys.modules.items()):
            if not name.startswith("jaxorbit.") or type(module) is not ModuleType:
                continue
            if getattr(module.__spec__, "_initializing", False):
                continue
            module.__class__ = _WatchedModule
            for key, thing in list(vars(module).items()) if _is_watched(name) else ():
                if _can_change(key, thing, name):
                    _contents[f"{name}.{key}"] = thing, _content(thing)


def watch_package(package: ModuleType) -> None:
    """Begin, as the package is imported. Its modules are watched as each one is loaded."""
    _files_at_import.update(_files_at_import or files())
    package.__class__ = _WatchedModule
    _watch_new_modules()


def first_edit() -> str | None:
    """The first change that was seen, in words. It is never forgotten, even if it is undone."""
    with _lock:
        if _first_edit is None and files() != _files_at_import:
            _note("jaxorbit's files changed after it was imported")
        for name, (thing, content) in _contents.items() if _first_edit is None else ():
            if _has_changed(thing, content):
                _note(f"{name} was changed")
        return _first_edit


def user_has_run() -> None:
    """Say that the user's code has had a chance to change something."""
    global _looked_at
    _looked_at = -math.inf


def first_edit_seen() -> str | None:
    """``first_edit``, which takes milliseconds, asked only now and then within one call."""
    global _looked_at
    if time.monotonic() > _looked_at + _RECENT:
        first_edit()
        _looked_at = time.monotonic()
    return _first_edit
