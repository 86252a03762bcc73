"""Gravity fields: ICGEM files and plain tables."""

import re

import numpy as np

from jaxorbit import gravity
from jaxorbit._core.arguments import public
from jaxorbit._core.typing import Km, Mu
from jaxorbit._core.validate import count, warn
from jaxorbit.gravity._field import MAX_DEGREE
from jaxorbit.io._text import PathLike, Text, number

_KNOWN_C20 = (-4.8417e-4, -9.09e-5, -8.75e-4)  # normalised, of the Earth, the Moon and Mars
_ICGEM = {
    "earth_gravity_constant": "mu",
    "gravity_constant": "mu",
    "radius": "radius",
    "norm": "norm",
    "max_degree": "degree",
}


def _words(line: str) -> list[str]:
    line = line.lower()
    if ";" in line or ("." not in line and re.search(r"\d,\d+(?:[ed][-+]?\d+)?[ \t]", line)):
        line = line.replace(",", ".")
    # Fixed-width tables let a minus sign follow an exponent with no space.
    return re.sub(r"([ed][-+]\d\d)-", r"\1 -", re.sub(r'[,;"]', " ", line)).split()


def _constants_line(words: list[str]) -> dict[str, float]:
    """A first line of GM and radius in SI, or the PDS's radius and GM in km."""
    try:
        first, second = map(number, words[:2])
    except ValueError:
        return {}
    if first > 1e8 and second > 1e4:
        return {"mu": first / 1e9, "radius": second / 1e3}
    return {"radius": first, "mu": second} if len(words) >= 6 else {}


def _scan(
    text: Text, limit: int
) -> tuple[dict[str, float], dict[tuple[int, int], list[float]], int]:
    header: dict[str, float] = {}
    rows: dict[tuple[int, int], list[float]] = {}
    highest, varying = -1, False
    for at, line in text.lines():
        words = _words(line)
        with text.at(at):
            tagged = words[:1] in (["gfc"], ["gfct"])
            if tagged or (len(words) > 2 and words[0].isdecimal() and words[1].isdecimal()):
                n, m, c, s = (number(words[k + tagged], "a coefficient") for k in range(4))
                if not 0 <= m <= n or (int(n), int(m)) in rows:
                    raise ValueError(f"degree {n:g} and order {m:g} is repeated or impossible")
                highest = max(highest, int(n))
                if n <= limit:
                    rows[int(n), int(m)] = [c, s]
            elif words[:1] in (["trnd"], ["dot"], ["acos"], ["asin"]):
                varying = True
            elif highest >= 0 and words and words[0][0] not in "#%!":
                raise ValueError("this is not a row of n, m, C and S")
            elif len(words) == 2 and (key := _ICGEM.get(words[0])):
                scale = {"mu": 1e9, "radius": 1e3}.get(key, 1)
                header[key] = (
                    float(words[1] != "unnormalized")
                    if key == "norm"
                    else number(words[1], key) / scale
                )
            elif words[:1] == ["end_of_head"]:
                header.setdefault("norm", 1.0)
            elif not header:
                header = _constants_line(words)
    if varying:
        warn(f"{text.path}: the field's time-variable terms are left out.")
    return header, rows, highest


@public
def read_gravity(
    path: PathLike,
    *,
    degree: int | None = None,
    mu: Mu | None = None,
    radius: Km | None = None,
    normalized: bool | None = None,
) -> gravity.Field:
    """A field from an ICGEM ``.gfc`` file or a table of n, m, C and S.

    Args:
        degree: read no higher. A field above degree 720 needs it.
        mu, radius: km³/s² and km, in place of the file's. An Earth table with none gets those of
            EGM96, EGM2008 and JGM-3.
        normalized: needed only if neither the file nor its C20 (of the Earth, Moon or Mars) tells.
    """
    text = Text.read(path)
    header, rows, highest = _scan(
        text, min(MAX_DEGREE, MAX_DEGREE if degree is None else count(degree, "degree"))
    )
    if not rows:
        raise text.error("it holds no rows of n, m, C and S")
    if (highest if degree is None else min(degree, highest)) > MAX_DEGREE:
        raise text.error(
            f"its degree {highest} is over the limit; pass degree={MAX_DEGREE} or less"
        )
    top, order = (max(pair[k] for pair in rows) for k in (0, 1))
    if highest < header.get("degree", 0) or (order > 0 and (top, order) not in rows):
        raise text.error("it is cut short: its last coefficients are missing")
    wanted = ((n, m) for n in range(2, top + 1) for m in range(min(n, order) + 1))
    if gaps := [pair for pair in wanted if pair not in rows and pair != (2, 1)]:
        warn(f"{text.path} lacks {len(gaps)} of its terms, first {gaps[0]}; they count as zero.")
    tables = np.zeros((2, top + 1, order + 1))
    tables[:, *np.array(list(rows)).T] = np.array(list(rows.values())).T
    c20 = rows.get((2, 0), [0.0])[0]
    if normalized is None:
        likely = [
            flag
            for flag in (True, False)
            for known in _KNOWN_C20
            if abs(c20 / known / (1 if flag else 5**0.5) - 1) < 0.01
        ]
        if "norm" not in header and not likely:
            raise text.error(
                "it does not say whether it is normalised; pass normalized=True or False"
            )
        normalized = bool(header["norm"]) if "norm" in header else likely[0]
    with text.at():
        tables = tables if normalized else gravity.normalize(tables)
        gap = abs(tables[0, min(top, 2), 0] / gravity.load().c[2, 0] - 1)
        if gap < 0.01 and "mu" not in header and (mu is None or radius is None):
            header |= {"mu": float(gravity.load().mu), "radius": float(gravity.load().radius)}
            if gap > 1e-6:
                warn(
                    f"{text.path} gives no constants, so EGM96's are used; "
                    "pass mu= and radius= for its own."
                )
        mu, radius = mu or header.get("mu"), radius or header.get("radius")
        if mu is None or radius is None:
            raise ValueError("it gives no constants; pass mu= (km³/s²) and radius= (km)")
        return gravity.Field(tables[0], tables[1], mu, radius)
