"""Text files as people save them, and errors that point into them."""

import codecs
import contextlib
import csv
import gzip
import math
import os
import re
import secrets
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any, TypeAlias

from jaxorbit._core.validate import warn

PathLike: TypeAlias = str | os.PathLike[str]
MAX_BYTES = 512 * 2**20
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_TIDY = {
    "\r\n": "\n",
    "\r": "\n",
    "\ufeff": "",
    "\u200b": "",
    "\x1a": "",
    "\xa0": " ",
    "\u202f": " ",
    "\u2212": "-",
}
_DAMAGE = (ValueError, LookupError, ArithmeticError, TypeError, RecursionError, csv.Error)


class FormatError(ValueError):
    """A file cannot be read. ``path``, ``line`` (or None) and ``cause`` say where and why."""

    def __init__(self, path: PathLike, cause: str, line: int | None = None) -> None:
        super().__init__(path, cause, line)
        self.path, self.cause, self.line = os.fspath(path), cause.rstrip("."), line

    def __str__(self) -> str:
        return f"{self.path}{'' if self.line is None else f', line {self.line}'}: {self.cause}."


def _decode(raw: bytes, path: PathLike) -> str:
    encoding = next((name for mark, name in _MARKS if raw.startswith(mark)), None)
    head = raw[:400]
    if encoding is None and 4 * head.count(0) > len(head):
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    if encoding:
        return raw.decode(encoding)
    try:
        return raw.decode("utf-8")
    except UnicodeDecodeError:  # a legacy code page; the guess can only affect names
        if declared := re.match(rb"\s*<\?xml[^>]*encoding=.([\w-]+)", head):
            with contextlib.suppress(LookupError, UnicodeError):
                return raw.decode(declared[1].decode())
        if re.search(rb"[\x80-\xff]{3}", raw):
            warn(f"{path} is not UTF-8, so its names may be garbled; save it as UTF-8.")
        return re.sub(
            "[\udc80-\udcff]",
            lambda byte: bytes([ord(byte[0]) & 0xFF]).decode("cp1252", "replace"),
            raw.decode("utf-8", "surrogateescape"),
        )


class Text:
    """A decoded file. Use ``with text.at(line):`` to blame what goes wrong on a line."""

    def __init__(self, content: str, path: PathLike = "<text>", *, skip_bad: bool = False) -> None:
        for old, new in _TIDY.items():
            content = content.replace(old, new)
        self.content, self.path, self.skip_bad = content, path, skip_bad
        if "\0" in content:
            raise self.error("this is not a text file; save a spreadsheet as CSV first")
        if not content or content.isspace():
            raise self.error("the file is empty")

    @classmethod
    def read(cls, path: PathLike, *, skip_bad: bool = False) -> "Text":
        with open(os.fspath(path), "rb") as file:
            try:
                large = os.fstat(file.fileno()).st_size > MAX_BYTES
                source: Any = (
                    gzip.GzipFile(fileobj=file) if file.peek(2)[:2] == b"\x1f\x8b" else file
                )
                raw = b"" if large else source.read(MAX_BYTES + 1)
                if large or len(raw) > MAX_BYTES:
                    raise FormatError(
                        path, f"it is over the limit of {MAX_BYTES >> 20} MB; split it"
                    )
                return cls(_decode(raw, path), path, skip_bad=skip_bad)
            except (UnicodeError, EOFError, zlib.error, gzip.BadGzipFile) as error:
                raise FormatError(path, f"it is cut short or damaged ({error})") from None

    def lines(self) -> Iterator[tuple[int, str]]:
        """The lines that are not nan_unless, with their numbers."""
        found = enumerate(re.finditer(r"[^\n]*\n?", self.content), 1)
        return ((number, line) for number, match in found if (line := match[0].rstrip()))

    def error(self, cause: str, line: int | None = None) -> FormatError:
        return FormatError(self.path, cause, line)

    @contextlib.contextmanager
    def at(
        self, line: int | None = None, *, record: bool = False, prefix: str = ""
    ) -> Iterator[None]:
        """Turn a failure into a FormatError, or a warning if it is a ``record`` to be skipped."""
        try:
            yield
        except _DAMAGE as error:
            cause = f"{error.args[0]} is missing" if isinstance(error, KeyError) else str(error)
            cause = "a field is missing" if isinstance(error, IndexError) else cause
            failure = (
                error if isinstance(error, FormatError) else self.error(prefix + cause[:400], line)
            )
            if not (record and self.skip_bad):
                raise failure from None
            warn(f"Skipped {failure}")


def number(text: Any, name: str = "a value") -> float:
    """A finite number, with Fortran's D exponents allowed."""
    try:
        value = float(
            text.lower().replace("d", "e").replace("_", "?") if isinstance(text, str) else text
        )
    except (TypeError, ValueError):
        value = math.nan
    if not math.isfinite(value):
        raise ValueError(
            f"{name} is empty"
            if text in ("", None)
            else f"{name} is {str(text)[:40]!r}, not a number"
        )
    return value


def one_line(name: str) -> str:
    """A name with nothing in it that could start a new line of a file."""
    return " ".join("".join(c if c.isprintable() else " " for c in name).split(" ")).strip()


@contextlib.contextmanager
def replacing(path: PathLike, mode: str = "w") -> Iterator[IO[Any]]:
    """A file that takes the place of ``path`` only once it is complete."""
    target = Path(path)
    if not target.parent.is_dir():
        raise FileNotFoundError(f"The folder {target.parent} does not exist; create it first.")
    draft = target.with_name(f".{target.name}.{secrets.token_hex(4)}.tmp")
    options: Any = {} if "b" in mode else {"encoding": "utf-8", "newline": ""}
    try:
        with open(draft, mode, **options) as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        os.replace(draft, target)
    finally:
        draft.unlink(missing_ok=True)
