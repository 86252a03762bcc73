"""Take the unit and the mask off a value, so that neither is dropped unseen.

Values from astropy, pint, unyt, pandas and xarray are known by their attributes, so none of those
packages is imported.
"""

import datetime
from typing import Any

import jax
import numpy as np

from jaxorbit._core.typing import Unit

_PLAIN = {float, int, bool, np.float64, np.int64}
_DURATION_UNITS = {"s": np.timedelta64(1, "s"), "day": np.timedelta64(1, "D")}
_UNEVEN_DURATIONS = {"Y": "years", "M": "months", "generic": "no unit"}


def is_plain(value: Any) -> bool:
    """Whether this is numbers and nothing more. It is quick, and may miss some that are."""
    if type(value) is np.ndarray:
        return value.dtype.kind in "fiub"
    return type(value) in _PLAIN or isinstance(value, jax.Array)


def is_missing(value: Any) -> bool:
    """Whether this is NumPy's or pandas's mark for one missing entry."""
    return value is np.ma.masked or type(value).__name__ in ("NAType", "NaTType")


def is_date(value: Any) -> bool:
    """Whether this is a date or holds dates, as opposed to numbers or durations."""
    if is_plain(value) or is_missing(value):
        return False
    if isinstance(value, str):
        return not _is_number(value)
    if isinstance(value, datetime.date) or hasattr(type(value), "jd_parts"):
        return True
    if hasattr(type(value), "to_datetime") and hasattr(type(value), "jd1"):  # astropy
        return not _is_time_delta(value)
    if hasattr(type(value), "tai_fraction"):  # skyfield
        return True
    if isinstance(value, list | tuple):
        return not set(map(type, value)) <= _PLAIN and any(map(is_date, value))
    kind = getattr(getattr(value, "dtype", None), "kind", "")
    if kind in ("O", "U", "T"):
        return any(map(is_date, np.asarray(value, object).flat))
    return kind == "M"


def _is_number(text: str) -> bool:
    try:
        float(text)
    except ValueError:
        return False
    return True


def _is_time_delta(value: Any) -> bool:
    return any(base.__name__ == "TimeDelta" for base in type(value).__mro__)


def _unit_of(value: Any) -> Any:
    """The unit that a quantity or a labelled column carries, or None."""
    if hasattr(type(value), "attrs"):  # xarray and pandas, whose attributes may be columns
        return getattr(getattr(value, "dtype", None), "units", None) or value.attrs.get("units")
    unit = getattr(value, "unit", None)
    return getattr(value, "units", None) if unit is None else unit


def _wanted(name: str, unit: Unit) -> str:
    if not unit.symbols:
        return f"{name} takes plain numbers, in the units that its docstring gives"
    return f"{name} is in {' and '.join(unit.symbols).replace('**', '^')}"


def _from_duration(value: Any, name: str, unit: Unit) -> Any:
    size = next((_DURATION_UNITS[s] for s in unit.symbols if s in _DURATION_UNITS), None)
    if size is None:
        raise TypeError(f"{_wanted(name, unit)}; got a duration.")
    if _is_time_delta(value):
        return magnitude(value.sec, name) / (size / _DURATION_UNITS["s"])
    if isinstance(value, datetime.timedelta):  # pandas's subclass also has nanoseconds
        value = getattr(value, "asm8", None) or np.timedelta64(value)
    ticks = np.asarray(value)
    if ticks.dtype.kind == "O":
        return magnitude(ticks, name, unit)
    if uneven := _UNEVEN_DURATIONS.get(np.datetime_data(ticks.dtype)[0]):
        raise ValueError(f"{name} is a duration in {uneven}, of no fixed length; give it in days.")
    return ticks / size


def _from_quantity(value: Any, given: Any, name: str, unit: Unit) -> Any:
    if isinstance(given, str):  # only a label, which nothing here can convert
        if given.replace("^", "**") in (*unit.symbols, "", "1"):
            return np.asarray(value)
    else:
        value = value.pint.quantity if hasattr(type(value), "pint") else value
        value = getattr(value, "quantity", value)  # a column of an astropy table
        convert = getattr(value, "m_as", None) or getattr(value, "to_value", None)
        is_angle = str(given) in ("degree", "radian")  # which pint takes for pure numbers
        for symbol in (*unit.symbols, *([] if is_angle else [""])) if convert else ():
            try:
                return magnitude(convert(symbol), name)  # type: ignore[misc]
            except Exception:  # each package has its own error for units that do not fit
                continue
    raise TypeError(f"{_wanted(name, unit)}; got a value in {given}. Convert it first.")


def magnitude(value: Any, name: str, unit: Unit = Unit()) -> Any:  # noqa: B008
    """Plain numbers in ``unit``, with NaN for masked entries. Sequences stay sequences.

    What is neither a quantity, a duration, a date nor masked is returned as it is.
    """
    if is_plain(value) or value is None:
        return value
    if is_missing(value):
        return np.nan
    if isinstance(value, list | tuple):
        if set(map(type, value)) <= _PLAIN:
            return value
        items = [magnitude(item, name, unit) for item in value]
        return items if isinstance(value, list) else tuple(items)
    if is_date(value):
        raise TypeError(
            f"{_wanted(name, unit)}; got a date or text. For a duration, subtract the start."
        )
    if isinstance(value, np.ma.MaskedArray):
        given = _unit_of(value)
        bare = value.data.data if hasattr(value, "quantity") else value.data
        bare = np.asarray(bare) if given is None else value.quantity  # type: ignore[attr-defined]
        return np.where(np.ma.getmaskarray(value), np.nan, magnitude(bare, name, unit))
    if isinstance(value, np.ndarray) and hasattr(value, "unmasked"):  # astropy's Masked
        return np.where(value.mask, np.nan, magnitude(value.unmasked, name, unit))  # type: ignore[attr-defined]
    kind = getattr(getattr(value, "dtype", None), "kind", "")
    if kind == "m" or isinstance(value, datetime.timedelta) or _is_time_delta(value):
        return _from_duration(value, name, unit)
    if (given := _unit_of(value)) is not None:
        return _from_quantity(value, given, name, unit)
    if kind == "c" or isinstance(value, complex):
        raise TypeError(f"{name} must be real, not complex.")
    if hasattr(type(value), "iloc") and value.ndim == 2:  # a pandas table, column by column
        columns = [magnitude(value.iloc[:, k], name, unit) for k in range(value.shape[1])]
        return np.stack(columns, axis=-1)
    if hasattr(type(value), "__array__"):
        array = np.asarray(value)
        return magnitude(array.tolist(), name, unit) if array.dtype.kind == "O" else array
    return value
