"""How warnings, failures and symbols reach the terminal."""

import codecs
import contextlib
import io
import os
import sys
import warnings
from collections.abc import Iterator
from typing import Any

from jaxorbit.cli._report import printable
from jaxorbit.exceptions import SlipWarning

_SPELLED = {"Δ": "d", "²": "2", "³": "3", "°": " deg", "×": "x", "π": "pi", "µ": "u", "·": "*"}
_SPELLED["√"] = "sqrt "
_MISTAKES = (ValueError, LookupError, OSError, MemoryError, ImportError)
_BUGS = (KeyError, IndexError)  # we never raise these on purpose
_MOST_WARNINGS = 50


def _spelled(error: UnicodeError) -> tuple[str, int]:
    if not isinstance(error, UnicodeEncodeError):
        raise error
    return "".join(_SPELLED.get(c, "?") for c in error.object[error.start : error.end]), error.end


def spell_out_symbols() -> None:
    """Let a terminal that is not UTF-8 print what it has no character for."""
    codecs.register_error("jaxorbit", _spelled)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper) and stream.encoding.lower() != "utf-8":
            stream.reconfigure(errors="jaxorbit")


@contextlib.contextmanager
def plain_warnings() -> Iterator[None]:
    """Show each warning once, as one line. One slip upsets many calls, so the first speaks."""
    seen: set[str] = set()

    def show(message: Warning | str, category: type[Warning], *_: Any, **__: Any) -> None:
        key = "slip" if issubclass(category, SlipWarning) else str(message)
        if key in seen:
            return
        seen.add(key)
        if len(seen) <= _MOST_WARNINGS:
            print(f"Warning: {printable(str(message))}", file=sys.stderr)

    with warnings.catch_warnings():
        warnings.showwarning = show
        try:
            yield
        finally:
            if (hidden := len(seen) - _MOST_WARNINGS) > 0:
                print(f"Warning: {hidden:,} more are not shown.", file=sys.stderr)


@contextlib.contextmanager
def failures_explained() -> Iterator[None]:
    """End with one line: the user's mistake, or that the fault is ours."""
    try:
        yield
    except Exception as error:
        if os.environ.get("JAXORBIT_TRACEBACK"):
            raise
        message = str(error)
        if isinstance(error, OSError) and error.filename:
            message = f"{error.filename}: {error.strerror}."
        elif isinstance(error, _BUGS) or not isinstance(error, _MISTAKES):
            message = (
                f"This is a bug in jaxorbit, not in your input: {type(error).__name__}({message}). "
                "Run it again with JAXORBIT_TRACEBACK=1 for the traceback, and please report that."
            )
        print(f"Error: {printable(message)}", file=sys.stderr)
        sys.exit(1)
