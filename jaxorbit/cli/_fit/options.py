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
BURN = "[object@]date[,radial,transverse,normal[,duration]]"


@dataclass(frozen=True)
class Options:
    files: Annotated[
        list[Path],
        Argument(help="CCSDS TDM, ILRS CRD, IOD, a table of observations, or an ephemeris to fit."),
    ]
    stations: Stations = None
    targets: Annotated[
        list[str] | None,
        Option(
            "--object", help="Fit only this one, and not all that are tracked; may be repeated."
        ),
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
    burn: Annotated[
        list[str] | None,
        Option(
            help=f"{BURN}, in UTC and m/s; may be repeated. A burn among the observations is "
            "estimated, and a later one is flown in the prediction."
        ),
    ] = None
    maneuvers: Annotated[
        list[Path] | None, Option(help="An OPM or OCM with more such burns; may be repeated.")
    ] = None
    burn_sigma: Annotated[
        str | None,
        Option(help="How well the burns are known, as m/s,time; by default 1,10m or their size."),
    ] = None
    sigma: Annotated[list[str] | None, Option(help=f"{SIGMAS}; may be repeated.")] = None
    reject: Annotated[
        float, Option(help="Leave out what misses by this many sigmas; 0 keeps everything.")
    ] = 5.0
    degree: forces.Degree = None
    field: forces.Field = None
    j2: forces.J2 = False
    third_body: forces.ThirdBodies = "sun,moon"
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
    mass: forces.Mass = None
    area: forces.Area = None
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
    eop: forces.Eop = None
    output: Annotated[
        Path | None, Option("--output", "-o", help="Write the state and covariance as an OPM.")
    ] = None
    oem: Annotated[
        Path | None,
        Option(help="Write a prediction from the last observation on, with its covariance."),
    ] = None
    duration: Annotated[str, Option(help="Of the prediction.")] = "3d"
    step: Annotated[str, Option(help="Between the prediction's states.")] = "60s"
    noise: forces.Noise = None
    drag_error: forces.DragError = 0.0
    burn_error: forces.BurnError = 0.0
    residuals: Annotated[Path | None, Option(help="Write every residual to this CSV.")] = None
    skip_bad: SkipBad = False
    plot: Plot = None
    as_json: Json = False
