"""The options of ``jaxorbit fit``."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from jaxorbit.cli import _force_options as forces
from jaxorbit.cli._options import Json, Plot, SkipBad, Stations

ESTIMATED = {
    "cd": ("Drag.cd",),
    "cr": ("SolarPressure.cr",),
    "bias": ("*.bias",),
    "drift": ("*.drift",),
    "range-bias": ("*Ranges.bias",),
    "angle-drift": ("*AzEl.drift",),
    "empirical": ("Empirical.constant", "Empirical.cosine", "Empirical.sine"),
    "leak": ("Empirical.constant", "Empirical.rate"),
}
SIGMAS = "range=m, range-rate=m/s, az-el=degrees, ra-dec=degrees or position=m"


@dataclass(frozen=True)
class Options:
    files: Annotated[
        list[Path],
        Argument(help="CCSDS TDM, ILRS CRD, a table of observations, or an OEM or SP3 to fit."),
    ]
    stations: Stations = None
    target: Annotated[
        str | None, Option("--object", help="Which one, if the files track several.")
    ] = None
    guess: Annotated[
        Path | None,
        Option(help="A TLE, OPM, ephemeris or table with a first orbit; ranges alone need one."),
    ] = None
    state: Annotated[
        str | None, Option(help="A first orbit as x,y,z,vx,vy,vz in the GCRF, km and km/s.")
    ] = None
    epoch: Annotated[str | None, Option(help="UTC date of --state.")] = None
    at: Annotated[
        str | None,
        Option(help="UTC date of the result, or 'first' or 'last'; by default the first orbit's."),
    ] = None
    estimate: Annotated[
        list[str] | None,
        Option(help=f"Besides the state: {', '.join(ESTIMATED)}. May be listed with commas."),
    ] = None
    sigma: Annotated[list[str] | None, Option(help=f"{SIGMAS}; may be repeated.")] = None
    reject: Annotated[
        float, Option(help="Leave out what misses by this many sigmas; 0 keeps everything.")
    ] = 5.0
    degree: forces.Degree = None
    field: forces.Field = None
    j2: forces.J2 = False
    third_body: Annotated[str, Option(help="Listed with commas, or 'none'.")] = "sun,moon"
    drag: forces.Drag = None
    space_weather: forces.SpaceWeather = None
    solar_pressure: forces.SolarPressure = False
    precise: Annotated[
        bool,
        Option(
            "--precise",
            help="Add the IERS's tides and mean pole, relativity, and with --solar-pressure the "
            "Earth's radiation.",
        ),
    ] = False
    ocean_tides: Annotated[Path | None, Option(help="A file such as fes2004_Cnm-Snm.dat.")] = None
    mass: Annotated[float | None, Option(help="kg, for drag and sunlight.")] = None
    area: Annotated[float | None, Option(help="m², for drag and sunlight.")] = None
    cd: Annotated[float, Option(help="Drag coefficient, or its first value.")] = 2.2
    cr: Annotated[float, Option(help="Reflectivity coefficient, or its first value.")] = 1.3
    troposphere: Annotated[bool, Option(help="Allow for the air's delay and refraction.")] = True
    wavelength: Annotated[
        float | None, Option(help="nm, for laser ranges that are not in a CRD file.")
    ] = None
    offset: Annotated[float | None, Option(help="m from the centre of mass to the reflectors.")] = (
        None
    )
    round_trip: Annotated[
        bool | None,
        Option("--round-trip/--half-trip", help="What a TDM's two-way ranges and speeds are of."),
    ] = None
    astrometric: Annotated[
        bool | None,
        Option(help="Whether RA and declination were read off stars; by default as the file says."),
    ] = None
    eop: Annotated[Path | None, Option(help="A newer IERS finals2000A file.")] = None
    output: Annotated[
        Path | None, Option("--output", "-o", help="Write the state and covariance as an OPM.")
    ] = None
    residuals: Annotated[Path | None, Option(help="Write every residual to this CSV.")] = None
    skip_bad: SkipBad = False
    plot: Plot = None
    as_json: Json = False
