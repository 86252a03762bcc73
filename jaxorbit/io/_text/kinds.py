"""Which format a file is in, by its content."""

import contextlib
import re
from collections.abc import Iterator

from jaxorbit.io._text.reading import FormatError, PathLike, Text

ELEMENT_KINDS = ("tle", "omm", "omm-json", "omm-csv")
ORBIT_KINDS = (
    *ELEMENT_KINDS,
    "oem",
    "opm",
    "ocm",
    "cpf",
    "starlink",
    "sp3",
    "stk",
    "horizons",
    "table",
)
_HEAD = 20000  # characters
_MESSAGES = "o[epmc]m|[ctr]dm|a[epc]m"
_CCSDS = re.compile(rf"CCSDS_({_MESSAGES})_VERS\s*=|<(?:\w+:)?({_MESSAGES})\b", re.IGNORECASE)
# The first that matches decides.
_SIGNS = {
    "horizons": r"\$\$SOE|JPL/HORIZONS|JPL Horizons API",
    "crd": r"^\s*h1\s+crd\b",
    "cpf": r"^\s*h1\s+cpf\b",
    "sinex": r"^\s*%=SNX",
    "rinex": r"^.{60}\s*RINEX VERSION / TYPE",
    "icgem": r"^\s*(end_of_head|product_type\s+gravity_field|POTFIELD)",
    "czml": r'\A\[\s*\{[^}]*"id"\s*:\s*"document"',
    "starlink": r"^\s*ephemeris_start\s*:.*ephemeris_stop|^\s*UVW\s*\n\s*\d{11,13}\.\d+ ",
    "iirv": r"^.{0,12}GIIRV",
    "iod": r"^ *\w\d{4} \d\d \d{3}[A-Z ]{3} \d{4} [A-Z ] \d{12}",
    "vcm": r"^(<>)?\s*SP VECTOR/COVARIANCE MESSAGE",
    "yuma": r"^\*+ Week +\d+ almanac for PRN",
    "stk-attitude": r"^\s*BEGIN\s+Attitude",
    "geojson": r'\A\{[\s\S]*"type"\s*:\s*"(Feature|Geometry|Multi|Polygon|Point|LineString)',
    "omm-json": r"\A(\[\s*[{\]]|\{)",
    "stk": r"^\s*(stk\.v\.|BEGIN\s+Ephemeris)",
    "sp3": r"^#[a-d][PV ]?\d{4}",
    "omm": r"^\s*MEAN_MOTION\s*=",
    "omm-csv": r"^(?=.*mean[_ ]?motion)(?=.*[,;\t|])(?=.*(bstar|ra_?of_?asc_?node))",
    "tle": r"^\s*1 .{55,}\n\s*2 |^\s*1 [ \w]{5}[UCS] ",
}
_FLAT_CDM = r"(?i)\bSAT_?[12]_(OBJECT|ID\b|NAME\b)[\s\S]*\bSAT_?[12]_(OBJECT|ID\b|NAME\b)"
_HAS_STATES = r"^(?=.*true[_ ]?anomaly)(?!.*bstar)"
_NOT_READ = "which jaxorbit does not read"
_AS_TABLE = f"{_NOT_READ}; convert it to an OEM, or to a table of dated states"
# What each kind is, and what to do with it.
_DESCRIPTIONS = {
    **dict.fromkeys(ELEMENT_KINDS[1:], "an OMM of SGP4 mean elements; use read_elements"),
    "tle": "a file of TLEs, which are SGP4 mean elements; use read_elements",
    "oem": "an OEM ephemeris; use read_oem",
    "opm": "an OPM of one state; use read_opm",
    "sp3": "an SP3 ephemeris; use read_sp3",
    "stk": "an STK ephemeris; use read_ephemerides",
    "horizons": "a JPL Horizons table; use read_ephemerides",
    "cdm": "a conjunction message (CDM); use read_cdm or jaxorbit assess",
    "tdm": "a TDM of observations; use read_tracking or jaxorbit fit",
    "crd": "an ILRS CRD file of observations; use read_tracking or jaxorbit fit",
    "sinex": "a SINEX file of stations; use read_stations or --stations",
    "geojson": "GeoJSON, which holds places on the ground; use read_region or --region",
    "cpf": "an ILRS CPF prediction; use read_ephemerides",
    "starlink": "a Starlink (Modified ITC) ephemeris; use read_ephemerides",
    "ocm": "a CCSDS OCM; use read_ocm",
    "flat-cdm": "Space-Track's flat form of a CDM; use read_cdm or jaxorbit assess",
    "cdm-summary": "Space-Track's public summary of a CDM, with no states; ask for the whole CDM",
    "iod": "a file of IOD observations; use read_tracking or jaxorbit fit",
    "icgem": "a gravity field; use read_gravity",
    "rdm": f"a CCSDS re-entry message (RDM), {_NOT_READ}; put its state in a table",
    "aem": f"a CCSDS attitude message (AEM), {_NOT_READ}",
    "apm": f"a CCSDS attitude message (APM), {_NOT_READ}",
    "acm": f"a CCSDS attitude message (ACM), {_NOT_READ}",
    "stk-attitude": f"an STK attitude file, {_NOT_READ}",
    "iirv": f"an IIRV (improved inter-range vector), {_AS_TABLE}",
    "vcm": f"a vector covariance message (VCM), {_AS_TABLE}",
    "rinex": f"a RINEX file, {_NOT_READ}; use an SP3 orbit, or a table of the receiver's fixes",
    "yuma": f"a YUMA almanac, {_NOT_READ}; use an SP3 orbit or TLEs",
    "czml": f"CZML for a viewer, {_NOT_READ}; use the ephemeris that it was made from",
}


def kind_of(text: Text) -> str:
    """One of the keys of ``_DESCRIPTIONS``, or "table" for whatever shows no sign."""
    head = text.content[:_HEAD].lstrip("\n")
    if re.search(_FLAT_CDM, head):
        return "flat-cdm" if re.search(r"(?i)\bSAT[12]_", head) else "cdm-summary"
    if found := _CCSDS.search(head):
        return (found[1] or found[2]).lower()
    flags = re.IGNORECASE | re.MULTILINE
    head = head.lstrip() if head.lstrip()[:1] in "[{#" else head
    kind = next((kind for kind, sign in _SIGNS.items() if re.search(sign, head, flags)), "table")
    return "table" if kind == "omm-csv" and re.search(_HAS_STATES, head, flags) else kind


def wrong_kind(text: Text, kind: str, reason: str = "") -> FormatError:
    """The refusal of a file by the name of its format."""
    return text.error(f"{reason}it is {_DESCRIPTIONS[kind]}")


@contextlib.contextmanager
def expecting(text: Text, *kinds: str) -> Iterator[Text]:
    """If the text cannot be read, and is in a known format other than these, say which."""
    try:
        yield text
    except FormatError:
        if (kind := kind_of(text)) in (*kinds, "table"):
            raise
        raise wrong_kind(text, kind) from None


def reading(path: PathLike, *kinds: str) -> contextlib.AbstractContextManager[Text]:
    """``expecting``, for a file that is yet to be read."""
    return expecting(Text.read(path), *kinds)
