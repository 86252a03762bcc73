"""Ocean tides as waves in the gravity field, in the layout of the IERS Conventions' files."""

import re

import numpy as np

from jaxorbit._core import validate
from jaxorbit.gravity import TidalWaves
from jaxorbit.io._text.kinds import reading
from jaxorbit.io._text.reading import PathLike, Text, number

_ROW = re.compile(r"\s*(\d{2,3})[.,]?(\d{3})\s+(\S+)\s+(\d+)\s+(\d+)\s+(.*)")
_UNIT = re.compile(r"(?i)unit\s*[=:]?\s*(?:10\s*(?:\^|\*\*)|1\.?0?e)\s*(-\d+)")
_HIGHEST = 100
_M2 = 255555
_M2_RANGE = (2e-10, 1.5e-9)  # every model's prograde wave of degree and order 2 is near 6e-10


def read_ocean_tides(path: PathLike, *, degree: int = 20, unit: float | None = None) -> TidalWaves:
    """An ocean tide model, such as the IERS's ``fes2004_Cnm-Snm.dat``, for ``forces.OceanTides``.

    Each row has a Doodson number, a name, a degree, an order, and the normalised C+, S+, C- and S-.

    Args:
        path: the file.
        degree: read no higher; from 2 to 100.
        unit: of the coefficients, such as 1e-11, in place of the one in the file's header.
    """
    if validate.count(degree, "degree", 2) > _HIGHEST:
        raise ValueError(f"degree must be {_HIGHEST} or less; got {degree}.")
    with reading(path) as text:
        return _waves(text, degree, unit)


def _waves(text: Text, degree: int, unit: float | None) -> TidalWaves:
    rows: dict[tuple[int, int, int], list[float]] = {}
    for line, content in text.lines():
        with text.at(line):
            if not (row := _ROW.fullmatch(content)):
                if rows and not content.lstrip().startswith("#"):
                    raise ValueError("this is not a wave's number, name, degree, order and values")
                if unit is None and (stated := _UNIT.search(content)):
                    unit = 10.0 ** int(stated[1])
                continue
            key = int(row[1] + row[2]), int(row[4]), int(row[5])
            values = [number(word, "a coefficient") for word in row[6].split()]
            if len(values) != 4:
                raise ValueError(f"it has {len(values)} values, not C+, S+, C- and S- of the field")
            if key[2] > key[1] or key in rows:
                raise ValueError("its order is over its degree, or it is given twice")
            rows[key] = values
    rows = {key: values for key, values in rows.items() if 2 <= key[1] <= degree}
    if not rows:
        raise text.error("it has no rows of a Doodson number, name, degree, order and four values")
    if unit is None:
        raise text.error("its header names no unit; pass unit=, such as 1e-11")
    if (_M2, 2, 2) in rows:
        size = unit * np.linalg.norm(rows[_M2, 2, 2][:2])
        if not _M2_RANGE[0] < size < _M2_RANGE[1]:
            raise text.error(
                f"in units of {unit:g}, M2 would be {size:.1e} and not about 6e-10; pass the right "
                "unit=. Early copies of FES2004 say 1e-12 for 1e-11"
            )
    waves = {wave: k for k, wave in enumerate(dict.fromkeys(key[0] for key in rows))}
    highest = max(key[1] for key in rows)
    table = np.zeros((len(waves), 4, highest + 1, highest + 1))
    for (wave, n, m), values in rows.items():
        table[waves[wave], :, n, m] = values
    return TidalWaves(np.array(list(waves), float), unit * table[:, :2], unit * table[:, 2:])
