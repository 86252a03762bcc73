"""The names that files give to frames, time scales and centres."""

import re

from jaxorbit import constants
from jaxorbit.time import SCALES

_FRAMES = {
    "GCRF": "GCRF[123]?|GCRS|ICRF[123]?|ICRS",
    "EME2000": "EME2000|EMEJ2000|EME2K|M?J2000|MJ2000EQ",
    "TOD": "TOD(EARTH)?|TODEQ|TRUEOFDATE",
    "MOD": "MOD(EARTH)?|MODEQ|MEANOFDATE",
    "TEME": "TEME|TEMEOFDATE",
    "CIRS": "CIR[SF]",
    "ITRF": r"ITR[FS]\d*|ECEF|ECF|ECR|WGS84|(EARTH)?FIXED",
    "PEF": "PEF|GTOD|TDR|GRC|EFG|TIR[SF]",  # each turns with the Earth, without polar motion
    "MCI": "MCI",
    "ECLIPTIC": "ECLIPJ2000|ECLIPTIC|ECLIPTIC(OF)?J20000?|MJ2000EC|J2000ECLIPTIC",
    "ECLIPTIC_OF_DATE": "ECLIPTICOFDATE|MODEC",
    "MOON_FIXED": "MOONFIXED|IAUMOON|MOONME|LUNAFIXED",
    "MARS_FIXED": "MARSFIXED|IAUMARS",
}
_LOCAL_AXES = dict.fromkeys(("RTN", "RSW", "RIC", "UVW", "QSW"), "RTN") | {"TNW": "TNW"}
# Frames that STK and GMAT define anew for each central body.
_OF_THE_BODY = re.compile("TRUEOFDATE|MEANOFDATE|TODEQ|MODEQ|FIXED|INERTIAL")

_A1_MINUS_TAI = 0.0343817  # s; GMAT's default scale
_SCALES = {name: (name, 0.0) for name in SCALES} | {
    "ET": ("TDB", 0.0),  # as SPICE uses it
    "TDT": ("TT", 0.0),
    "GPST": ("GPS", 0.0),
    "GMT": ("UTC", 0.0),
    "UT": ("UTC", 0.0),
    "Z": ("UTC", 0.0),
    "A1": ("TAI", -_A1_MINUS_TAI),
}
_SCALES |= {name + "G": _SCALES[name] for name in ("UTC", "TAI", "TDT", "TDB", "GPS")}  # STK's

_NAIF_BODIES = "mercury venus earth mars jupiter saturn uranus neptune pluto"
_CENTERS = {f"{k}99": name for k, name in enumerate(_NAIF_BODIES.split(), 1)} | {
    "10": "sun",
    "sol": "sun",
    "helio": "sun",
    "301": "moon",
    "luna": "moon",
    "seleno": "moon",
    "geo": "earth",
    "areo": "mars",
    "0": "solar system barycenter",
    "ssb": "solar system barycenter",
    "bary": "solar system barycenter",
}


def _squeezed(name: str) -> str:
    return re.sub(r"[\W_]", "", name.upper())


def as_frame(name: str) -> str | None:
    name = _squeezed(name)
    return next((frame for frame, known in _FRAMES.items() if re.fullmatch(known, name)), None)


def frame_named(name: str, center: str = "earth") -> str:
    """Our name for a frame in which a file gives states about ``center``."""
    if center != "earth" and _OF_THE_BODY.fullmatch(_squeezed(name)):
        raise ValueError(f"the frame {name!r} of {center} is not supported; use ICRF or J2000")
    if frame := as_frame(name):
        return frame
    if _squeezed(name) == "ECI":
        raise ValueError(f"the frame {name!r} could be GCRF, EME2000, TOD or TEME; name which")
    raise ValueError(f"the frame {name[:40]!r} is not supported; these are: {', '.join(_FRAMES)}")


def covariance_axes(name: str, center: str) -> str:
    """``frame_named``, or "RTN" or "TNW"."""
    return _LOCAL_AXES.get(name.upper().removesuffix("_INERTIAL")) or frame_named(name, center)


def as_scale(name: str) -> tuple[str, float] | None:
    return _SCALES.get(_squeezed(name).removesuffix("TIME"))


def scale_named(name: str) -> tuple[str, float]:
    """One of our time scales, and the seconds to add to a reading on the one named."""
    if scale := as_scale(name):
        return scale
    raise ValueError(
        f"the time scale {name[:40]!r} is not supported; these are: {', '.join(SCALES)}"
    )


def center_named(name: str) -> str:
    """A centre in lower case, under our name for it if it is one of ``constants.BODIES``."""
    name = " ".join(re.sub(r"\(.*|_", " ", name.lower()).split())
    return _CENTERS.get(name, name)


def as_body(name: str) -> str | None:
    center = center_named(name)
    return center if center in constants.BODIES and not name.isdecimal() else None
