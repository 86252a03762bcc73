"""Short text for models and results."""

from collections.abc import Iterable, Mapping, Sized
from typing import Any

import numpy as np

from jaxorbit._core.backend.tracing import concrete
from jaxorbit.status import Status

_WIDTH = 96
_MOST_NUMBERS = 6
_MOST_ITEMS = 8


def _statuses(codes: np.ndarray) -> str:
    if codes.ndim == 0:
        return Status(int(codes)).name
    counts = zip(*np.unique(codes, return_counts=True), strict=True)
    return " + ".join(f"{count} {Status(int(code)).name}" for code, count in counts) or "none"


def _array(value: Any, name: str) -> str:
    known = concrete(value)
    outline = f"{value.dtype.name.rstrip('0123456789')}[{', '.join(map(str, value.shape))}]"
    if known is None:
        return f"traced {outline}"
    if name == "status" and np.isin(known, list(Status)).all():
        return _statuses(known)
    if known.size > _MOST_NUMBERS or known.ndim > 1:
        return outline
    return brief(known.tolist())


def _wrapped(opening: str, items: Iterable[str], closing: str) -> str:
    items = list(items)
    line = opening + ", ".join(items) + closing
    if len(line) <= _WIDTH and "\n" not in line:
        return line
    lines = [""]
    for item in items:
        if lines[-1] and ("\n" in lines[-1] + item or len(lines[-1] + item) > _WIDTH - 6):
            lines.append("")
        lines[-1] += f" {item}," if lines[-1] else f"{item},"
    return f"{opening}\n  " + "\n".join(lines).replace("\n", "\n  ") + f"\n{closing}"


def _more(items: Sized) -> list[str]:
    return [f"... {len(items) - _MOST_ITEMS} more"] if len(items) > _MOST_ITEMS else []


def brief(value: Any, name: str = "") -> str:
    """Numbers to ten digits, large arrays by their shape, statuses by name."""
    if hasattr(value, "dtype") and hasattr(value, "shape"):
        return _array(value, name)
    if isinstance(value, float):
        return f"{value:.10g}"
    if isinstance(value, Mapping):
        first = list(value.items())[:_MOST_ITEMS]
        return _wrapped("{", [*(f"{key!r}: {brief(x)}" for key, x in first), *_more(value)], "}")
    if type(value) in (list, tuple):
        return _wrapped("[", [*map(brief, value[:_MOST_ITEMS]), *_more(value)], "]")
    return getattr(value, "__name__", None) or repr(value)


def described(kind: str, fields: Mapping[str, Any], *unnamed: Any) -> str:
    """Like a call of ``kind``, without the fields that are private or empty."""
    shown = (
        f"{name}={brief(value, name)}"
        for name, value in fields.items()
        if not (
            name.startswith("_") or value is None or (type(value) in (tuple, str) and not value)
        )
    )
    return _wrapped(f"{kind}(", [*map(brief, unnamed), *shown], ")")
