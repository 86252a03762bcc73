"""Text files as people save them, and errors that point into them."""

import codecs
import contextlib
import contextvars
import csv
import hashlib
import math
import os
import re
from collections.abc import Iterator, Sequence
from typing import Any, TypeAlias

from jaxorbit._core.validate import warn
from jaxorbit.io._text import compression

PathLike: TypeAlias = str | os.PathLike[str]
MAX_BYTES = 512 * 2**20
_BLOCK_LINES = 8192  # enough for NumPy to pay, and few enough that junk is refused in a few MB
_FIRST_BLOCK, _LARGEST_BLOCK = 2**14, 2**22  # characters
_MOST_WARNINGS = 20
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


_digests: contextvars.ContextVar[list[bytes] | None] = contextvars.ContextVar("read", default=None)


@contextlib.contextmanager
def digests_of_reads() -> Iterator[list[bytes]]:
    """A digest of each text that is read meanwhile. A pipe cannot be read again to make one."""
    found: list[bytes] = []
    token = _digests.set(found)
    try:
        yield found
    finally:
        _digests.reset(token)


class FormatError(ValueError):
    """A file cannot be read. The arguments are kept as attributes.

    Args:
        path: the file.
        cause: what is wrong with it.
        line: where, counted from 1; None if it is the whole file.
    """

    def __init__(self, path: PathLike, cause: str, line: int | None = None) -> None:
        super().__init__(path, cause, line)
        self.path = os.fspath(path)
        self.cause = one_line(cause).rstrip(".")
        self.line = line

    def __str__(self) -> str:
        return f"{self.path}{f', line {self.line}' if self.line else ''}: {self.cause}."


def cause_of(error: Exception) -> str:
    if isinstance(error, KeyError):
        return f"{error.args[0]} is missing"
    return "a field is missing" if isinstance(error, IndexError) else str(error)[:400]


def _decode(raw: bytearray, path: PathLike) -> str:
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
            if old in content:
                content = content.replace(old, new)
        self.content = content
        self.path = path
        self.skip_bad = skip_bad
        self._skipped = 0
        self.left_out: list[tuple[str, FormatError]] = []
        if "\0" in content:
            raise self.error(
                "this is not a text file; unpack an archive, or save a spreadsheet as CSV first"
            )
        if not content or content.isspace():
            raise self.error("the file is empty")

    @classmethod
    def read(cls, path: PathLike, *, skip_bad: bool = False) -> "Text":
        too_large = FormatError(path, f"it is over the limit of {MAX_BYTES >> 20} MB; split it")
        raw = bytearray()
        with open(os.fspath(path), "rb") as file:
            if os.fstat(file.fileno()).st_size > MAX_BYTES:
                raise too_large
            try:
                for piece in compression.unpacked(file):
                    raw += piece
                    if len(raw) > MAX_BYTES:
                        raise too_large
                if (digests := _digests.get()) is not None:
                    digests.append(hashlib.sha256(raw).digest())
                return cls(_decode(raw, path), path, skip_bad=skip_bad)
            except (UnicodeError, *compression.DAMAGE) as error:
                raise FormatError(path, f"it is cut short or damaged ({error})") from None

    def blocks(
        self, start: int = 0, stop: int | None = None, line: int = 1
    ) -> Iterator[tuple[int, str]]:
        """Some thousands of whole lines at a time, each lot with its first line's number.

        ``start`` and ``stop`` are places in the content, and ``line`` is the number at ``start``.
        """
        stop = len(self.content) if stop is None else stop
        size = _FIRST_BLOCK
        while start < stop:
            end = self.content.find("\n", start + size, stop) + 1 or stop
            block = self.content[start:end]
            yield line, block
            count = block.count("\n")
            size = min(size * _BLOCK_LINES // (count + 1), 4 * size, _LARGEST_BLOCK)
            line += count
            start = end

    def lines(self) -> Iterator[tuple[int, str]]:
        """The lines that are not blank, with their numbers."""
        for first, block in self.blocks():
            numbered = enumerate(map(str.rstrip, block.split("\n")), first)
            yield from ((number, line) for number, line in numbered if line)

    def warn(self, message: str, line: int | None = None) -> None:
        warn(str(self.error(message, line)))

    def reject(self, failure: FormatError) -> None:
        """Raise a bad record's error, or only warn of it if such records are to be skipped."""
        if not self.skip_bad:
            raise failure from None
        self._skipped += 1
        if self._skipped <= _MOST_WARNINGS:
            warn(f"Skipped {failure}")

    def report_skipped(self) -> None:
        if self._skipped > _MOST_WARNINGS:
            self.warn(f"{self._skipped:,} bad records were skipped in all")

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
            failure = error
            if not isinstance(failure, FormatError):
                failure = self.error(prefix + cause_of(error), line)
            if not record:
                raise failure from None
            self.reject(failure)

    @contextlib.contextmanager
    def part(self, line: int | None, what: str) -> Iterator[None]:
        """Leave out a part that cannot be used, and go on. ``left_out`` keeps the cause.

        A damaged record in it has its own FormatError, which stops the reading as it does anywhere.
        """
        try:
            yield
        except FormatError as failure:
            self.reject(failure)
        except _DAMAGE as error:
            self.left_out.append((what, self.error(cause_of(error), line)))


def report_left_out(texts: Sequence[Text], is_anything_left: bool) -> None:
    """Warn once of each cause. If nothing is left, the first cause is the error."""
    causes: dict[tuple[str, str, str], list[FormatError]] = {}
    for what, failure in (entry for text in texts for entry in text.left_out):
        if not is_anything_left:
            raise failure
        causes.setdefault((failure.path, what, failure.cause), []).append(failure)
    for (path, what, cause), (first, *others) in causes.items():
        more = f", as are {len(others)} more" if others else ""
        warn(str(FormatError(path, f"{what} is left out{more}: {cause}", first.line)))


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
