"""Results as pandas tables."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from jaxorbit.status import Status

_STATE = ("x", "y", "z", "vx", "vy", "vz")
_STATES = ("state", "states", "end_state", "mean")
_MOST_COLUMNS = 36  # from one field


def _arrays(name: str, value: Any) -> Iterator[tuple[str, np.ndarray]]:
    """The arrays in a field, under dotted names."""
    parts: Any = ()
    if hasattr(value, "iso"):
        yield name, np.asarray(value.iso(digits=6))
    elif hasattr(value, "_asdict") or isinstance(value, Mapping):
        parts = (value._asdict() if hasattr(value, "_asdict") else value).items()
    elif type(value) is tuple:
        parts = enumerate(value)
    elif hasattr(value, "dtype") or isinstance(value, int | float | str):
        yield name, np.asarray(value)
    for key, part in parts:
        yield from _arrays(f"{name}.{key}" if name else str(key), part)


def _columns(name: str, array: np.ndarray, rows: tuple[int, ...]) -> dict[str, np.ndarray]:
    tail = array.shape[len(rows) :]
    if array.shape[: len(rows)] != rows or np.prod(tail) > _MOST_COLUMNS:
        return {}
    if name.endswith("status"):
        array = np.array([status.name for status in Status])[array]
    names = [name + "".join(f"_{k}" for k in index) for index in np.ndindex(tail)]
    if tail == (6,) and name in _STATES:
        names = [f"end_{axis}" if name == "end_state" else axis for axis in _STATE]
    return dict(zip(names, array.reshape(-1, len(names)).T, strict=True))


def _history(result: Any) -> tuple[tuple[int, ...], dict[str, np.ndarray]]:
    """The shape of the rows, and the arrays of a result that names them in ``_rows``."""
    (first, rank), *others = result._rows
    arrays = dict(
        pair for name in (first, *others) for pair in _arrays(name, getattr(result, name))
    )
    leading = next(iter(arrays.values()))
    rows = leading.shape[: leading.ndim - rank]
    if "times" in result._fields:
        arrays = {"time": np.broadcast_to(result.times, rows)} | arrays
    if "status" in result._fields:
        status = np.asarray(result.status)
        arrays["status"] = np.broadcast_to(
            status[..., None] if status.ndim < len(rows) else status, rows
        )
    return rows, arrays


def data_frame(result: Any) -> Any:
    try:
        import pandas
    except ImportError:
        raise ImportError("to_pandas needs pandas; run: pip install pandas") from None
    if result._rows:
        rows, arrays = _history(result)
    else:
        arrays = dict(_arrays("", result))
        shapes = [array.shape for array in arrays.values()]
        least = min(map(len, shapes), default=0)
        rows = arrays["status"].shape if "status" in arrays else min(shapes, key=len, default=())
        if least == 0 and not rows and "status" not in arrays:
            rows = min(filter(None, shapes), key=len, default=())
        arrays = {k: np.broadcast_to(x, rows) if x.ndim == 0 else x for k, x in arrays.items()}
    table: dict[str, np.ndarray] = {}
    for name, array in arrays.items():
        table |= _columns(name, array, rows)
    index = pandas.MultiIndex.from_product(map(range, rows)) if len(rows) > 1 else None
    return pandas.DataFrame(table, index=index)
