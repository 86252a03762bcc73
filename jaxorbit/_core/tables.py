"""Results as pandas tables."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from jaxorbit.status import Status

_STATE = ("x", "y", "z", "vx", "vy", "vz")
_STATES = ("state", "states", "end_state", "mean")
_MOST_COLUMNS = 36  # from one field


def _arrays(name: str, value: Any, own_axes: int = 0) -> Iterator[tuple[str, np.ndarray, int]]:
    """The arrays in a field, under dotted names, each with the count of its own axes."""
    parts: Any = ()
    if hasattr(value, "iso"):
        yield name, np.asarray(value.iso(digits=6)), 0
    elif hasattr(value, "_asdict") or isinstance(value, Mapping):
        parts = (value._asdict() if hasattr(value, "_asdict") else value).items()
    elif type(value) is tuple:
        parts = enumerate(value)
    elif hasattr(value, "dtype") or isinstance(value, int | float | str):
        yield name, np.asarray(value), own_axes
    for key, part in parts:
        axes = getattr(value, "_own_axes", {}).get(key, 0)
        yield from _arrays(f"{name}.{key}" if name else str(key), part, axes)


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
    arrays = {
        key: x for name in (first, *others) for key, x, _ in _arrays(name, getattr(result, name))
    }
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


def _members(result: Any) -> tuple[tuple[int, ...], dict[str, np.ndarray]]:
    """The shape of the batch, and the arrays with that shape in front."""
    found = list(_arrays("", result))
    if "status" in result._fields:
        rows = np.shape(result.status)
        return rows, {name: x if x.ndim else np.broadcast_to(x, rows) for name, x, _ in found}
    rows = np.broadcast_shapes(*(x.shape[: x.ndim - own] for _, x, own in found))
    return rows, {
        name: np.broadcast_to(x, rows + x.shape[x.ndim - own :]) for name, x, own in found
    }


def data_frame(result: Any) -> Any:
    try:
        import pandas
    except ImportError:
        raise ImportError("to_pandas needs pandas; run: pip install pandas") from None
    rows, arrays = _history(result) if result._rows else _members(result)
    table: dict[str, np.ndarray] = {}
    for name, array in arrays.items():
        table |= _columns(name, array, rows)
    index = pandas.MultiIndex.from_product(map(range, rows)) if len(rows) > 1 else None
    frame = pandas.DataFrame(table, index=index)
    return frame[~np.isnan(np.ravel(getattr(result, result._padded)))] if result._padded else frame
