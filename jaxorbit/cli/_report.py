"""Results as tables, as JSON and as pictures.

A result's key is its JSON name, and ends in its unit: ``total_dv_m_s``.
"""

import json
import math
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

# Each unit's ending, how it is shown, and its decimals.
_UNITS = {
    "_km2_s2": ("km²/s²", 3),
    "_km_s": ("km/s", 6),
    "_m_s": ("m/s", 3),
    "_km": ("km", 3),
    "_deg": ("°", 3),
    "_days": ("days", 2),
    "_years": ("years", 2),
    "_percent": ("%", 0),
    "_m2": ("m²", 3),
    "_min": ("min", 2),
    "_kg": ("kg", 3),
    "_s": ("s", 1),
    "_m": ("m", 3),
    "_n": ("N", 4),
    "_h": ("h", 2),
    "_utc": ("UTC", 0),
}
_LABELS = {
    "raan": "Node",
    "argp": "Arg. periapsis",
    "c3": "C3",
    "bstar": "B*",
    "weighted rms": "Weighted RMS",
    "reentry": "Re-entry",
}


def _plain(value: Any) -> Any:
    value = value.tolist() if hasattr(value, "tolist") else value
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _describe(key: str, formats: Mapping[str, str]) -> tuple[str, str, str]:
    """A key's label, its unit, and the format of its numbers."""
    ending = next((ending for ending in _UNITS if key.endswith(ending)), "")
    label = key.removesuffix(ending).replace("_", " ").replace("dv", "Δv")
    label = _LABELS.get(label, label)
    if "probability" in key:
        return label.capitalize().replace("3d", "3-D"), "", ".3e"
    unit, decimals = _UNITS.get(ending, ("", 7))
    label = label if len(label) < 3 else label[0].upper() + label[1:]
    return label, unit, formats.get(key, f"z.{decimals}f")


def printable(text: str) -> str:
    """Without the control characters by which a name in a file could drive a terminal."""
    return "".join(c if c.isprintable() else " " for c in text)


def rows_of(columns: Mapping[str, Any]) -> list[dict[str, Any]]:
    lists = (column.tolist() for column in columns.values())
    return [dict(zip(columns, row, strict=True)) for row in zip(*lists, strict=True)]


def _text(value: Any, layout: str) -> str:
    if isinstance(value, list):
        return ", ".join(_text(item, layout) for item in value)
    if isinstance(value, float):
        return format(value, layout)
    return "-" if value is None else printable(str(value))


def _table(rows: Sequence[Mapping[str, Any]], formats: Mapping[str, str]) -> None:
    columns = []
    for key in rows[0]:
        label, unit, layout = _describe(key, formats)
        cells = [label, f"({unit})" if unit else "", *(_text(row[key], layout) for row in rows)]
        align = str.ljust if isinstance(rows[0][key], str) else str.rjust
        columns.append([align(cell, max(map(len, cells))) for cell in cells])
    print(
        "\n".join(
            line for cells in zip(*columns, strict=True) if (line := "  ".join(cells).rstrip())
        )
    )


def report(
    result: Mapping[str, Any], as_json: bool, formats: Mapping[str, str] | None = None
) -> None:
    """Print single values one to a line, then each list of mappings as a table.

    ``formats`` are for the numbers of some keys, in place of the decimals that suit their unit.
    """
    formats = formats or {}
    result = _plain(result)
    if as_json:
        print(json.dumps(result, indent=2))
        return
    tables = {
        k: v
        for k, v in result.items()
        if isinstance(v, list) and all(isinstance(x, dict) for x in v)
    }
    lines = [
        (*_describe(key, formats), value)
        for key, value in result.items()
        if key not in tables and value is not None
    ]
    width = max((len(line[0]) for line in lines), default=0)
    for label, unit, layout, value in lines:
        print(f"{label:<{width}}  {_text(value, layout)} {unit}".rstrip().replace(" °", "°"))
    for k, rows in enumerate(filter(None, tables.values())):
        print(end="\n" if lines or k else "")
        _table(rows, formats)


def picture(path: Path | None, draw: Callable[[Any], Any]) -> None:
    """Save what ``draw(jaxorbit.plot)`` returns, if a picture was asked for."""
    if path is None:
        return
    import numpy as np
    from matplotlib import pyplot

    from jaxorbit import plot
    from jaxorbit.io import replacing

    figure = np.ravel(draw(plot))[0].figure
    with replacing(path, "wb") as file:
        figure.savefig(file, format=path.suffix[1:] or "png", dpi=130)
    pyplot.close(figure)  # a fleet has a picture for each object


def write_table(path: Path, table: Mapping[str, Any]) -> None:
    """A CSV of named columns."""
    from jaxorbit.io import Column, csv_text, write_csv

    is_text = {key: values.dtype.kind == "U" for key, values in table.items()}
    layouts = {key: "%.9e" if "probability" in key else "%.6f" for key in table}
    columns = [Column(key, "%s" if is_text[key] else layouts[key]) for key in table]
    cells = [list(map(csv_text, x)) if is_text[key] else x for key, x in table.items()]
    write_csv(path, columns, [cells] if len(cells[0]) else [])
