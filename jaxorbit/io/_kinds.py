"""Which format a file is in, by its content."""

import re

from jaxorbit.io._text import Text

ELEMENT_KINDS = ("tle", "omm", "omm-json", "omm-csv")
_HEAD = 20000  # characters
_SIGNS = {
    "omm-json": r"\A(\[\s*[{\]]|\{)",
    "stk": r"^\s*(stk\.v\.|BEGIN\s+Ephemeris)",
    "sp3": r"^#[a-d][PV ]?\d{4}",
    "omm": r"^\s*MEAN_MOTION\s*=",
    "omm-csv": r"^(?=.*mean[_ ]?motion)(?=.*[,;\t|])(?=.*(bstar|ra_?of_?asc_?node))",
    "tle": r"^\s*1 .{55,}\n\s*2 |^\s*1 [ \w]{5}[UCS] ",
}
_HAS_STATES = r"^(?=.*true[_ ]?anomaly)(?!.*bstar)"


def kind_of(text: Text) -> str:
    """An ``ELEMENT_KINDS``, "oem", "opm", "cdm", "tdm", "sp3", "stk", "horizons" or "table"."""
    head = text.content[:_HEAD].lstrip()
    if found := re.search(
        r"CCSDS_(O[EPM]M|[CT]DM)_VERS\s*=|<(?:\w+:)?(o[epm]m|[ct]dm)\b", head, re.IGNORECASE
    ):
        return (found[1] or found[2]).lower()
    if re.search(r"\$\$SOE|JPL/HORIZONS|JPL Horizons API", head, re.IGNORECASE):
        return "horizons"
    flags = re.IGNORECASE | re.MULTILINE
    kind = next((kind for kind, sign in _SIGNS.items() if re.search(sign, head, flags)), "table")
    return "table" if kind == "omm-csv" and re.search(_HAS_STATES, head, flags) else kind
