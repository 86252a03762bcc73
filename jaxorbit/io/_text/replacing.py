"""Writing a file whole or not at all."""

import contextlib
import os
import secrets
import shutil
import stat
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

from jaxorbit.io._text.reading import PathLike


def _take_on_access(draft: Path, old: os.stat_result) -> None:
    """Give the draft the old file's owner and mode, as far as the file system allows."""
    with contextlib.suppress(AttributeError, OSError):  # Windows has no chown
        os.chown(draft, old.st_uid, old.st_gid)
    with contextlib.suppress(OSError):
        os.chmod(draft, stat.S_IMODE(old.st_mode))


@contextlib.contextmanager
def replacing(path: PathLike, mode: str = "w") -> Iterator[IO[Any]]:
    """A file that takes the place of ``path`` only once it is complete.

    The old file's mode and its links are kept. A pipe or a device is written to directly.
    """
    options: dict[str, Any] = {} if "b" in mode else {"encoding": "utf-8", "newline": ""}
    old = os.stat(path) if os.path.exists(path) else None
    if old and not stat.S_ISREG(old.st_mode):
        with open(path, mode, **options) as file:
            yield file
        return
    target = Path(os.path.realpath(path))
    if not target.parent.is_dir():
        raise FileNotFoundError(f"The folder {target.parent} does not exist; create it first.")
    draft = target.with_name(f".{target.name}.{secrets.token_hex(4)}.tmp")
    try:
        with open(draft, mode, **options) as file:
            if old:
                _take_on_access(draft, old)
            yield file
            file.flush()
            os.fsync(file.fileno())
        if old and old.st_nlink > 1:  # renaming would leave its other names with the old content
            shutil.copyfile(draft, target)
        else:
            os.replace(draft, target)
    finally:
        draft.unlink(missing_ok=True)
