"""A job's finished chunks on disk."""

import contextlib
import hashlib
import re
import shutil
import sys
import zipfile
import zlib
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from jaxorbit._core.backend.compile.identity import installation
from jaxorbit._core.validate import readable_size, warn
from jaxorbit.io import BYTES_A_STATE, Layout, replacing, write_flights

_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, OSError, ValueError, RuntimeError)


class Store:
    """The folder ``OUT.partial``. A chunk is there whole or not at all, and only for this job."""

    def __init__(self, output: Path, job: str) -> None:
        self.output = output
        self.job = job
        self.folder = output.with_name(output.name + ".partial")
        self.folder.mkdir(exist_ok=True)
        if stale := [path for path in self._files() if not path.name.lstrip(".").startswith(job)]:
            warn(f"{self.folder} held part of a run with other inputs or options; starting again.")
        for path in stale:
            path.unlink()

    def _files(self) -> list[Path]:
        return [
            path
            for path in self.folder.iterdir()
            if re.match(r"\.?[0-9a-f]{16}-\d+\.npz", path.name)
        ]

    def _path(self, index: int) -> Path:
        return self.folder / f"{self.job}-{index}.npz"

    def has(self, index: int) -> bool:
        """Whether the chunk is there and sound. A crash of the machine can leave one cut short."""
        if not self._path(index).exists():
            return False
        with contextlib.suppress(*_DAMAGE), zipfile.ZipFile(self._path(index)) as archive:
            if archive.namelist() and archive.testzip() is None:
                return True
        warn(f"{self._path(index)} is damaged, so that part is done again.")
        return False

    def save(self, index: int, arrays: dict[str, Any]) -> None:
        with replacing(self._path(index), "wb") as file:
            np.savez(file, **arrays)

    def load(self, index: int, *names: str) -> dict[str, np.ndarray]:
        with np.load(self._path(index)) as arrays:
            return {name: arrays[name] for name in names or arrays}

    def check_room(self, states: int) -> None:
        needed = states * (BYTES_A_STATE[".npz"] + BYTES_A_STATE[self.output.suffix.lower()])
        free = shutil.disk_usage(self.folder).free + sum(
            path.stat().st_size for path in self._files()
        )
        if needed > free:
            raise OSError(
                f"The output needs about {readable_size(needed)} of disk and "
                f"{readable_size(free)} is free; make room, or raise --step."
            )

    def clear(self) -> None:
        for path in self._files():
            path.unlink()

    def tidy(self) -> None:
        """Remove the folder if nothing is in it."""
        if self.folder.is_dir() and not any(self.folder.iterdir()):
            self.folder.rmdir()

    def finish(self, layout: Layout, count: int) -> str:
        """Write the output, drop the chunks, and say what was written."""

        def chunks(*names: str) -> Iterator[dict[str, np.ndarray]]:
            return (self.load(index, *names) for index in range(count))

        written = write_flights(self.output, layout, chunks)
        self.clear()
        return str(written)


def fingerprint(options: Any, texts: Sequence[bytes], files: Iterable[str | Path | None]) -> str:
    """What decides a job's results: the code, the options and the inputs.

    ``texts`` are the digests of what was read, and ``files`` may be binary ones.
    """
    digest = hashlib.sha256(repr((installation(), options, texts)).encode())
    for name in files:
        if name and Path(name).is_file():
            with open(name, "rb") as file:
                digest.update(hashlib.file_digest(file, "sha256").digest())
    return digest.hexdigest()[:16]


@contextlib.contextmanager
def resumable(output: Path | None, job: Callable[[], str]) -> Iterator[Store | None]:
    """The store for an output, if there is one. After Ctrl-C it says how to go on."""
    store = Store(output, job()) if output else None
    try:
        yield store
    except KeyboardInterrupt:
        cure = "Run the same command again to resume." if store else "With -o, a run can resume."
        print(f"Interrupted. {cure}", file=sys.stderr)
        raise
    finally:
        if store:
            store.tidy()
