"""The options of ``jaxorbit avoid``."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from jaxorbit.cli import _force_options as forces
from jaxorbit.cli._options import Json, Plot, SkipBad


@dataclass(frozen=True)
class Options:
    files: Annotated[list[Path], Argument(help="Conjunction data messages of one spacecraft.")]
    target: Annotated[
        str | None,
        Option("--object", help="The name or number of ours; by default the messages' first."),
    ] = None
    orbit: Annotated[
        Path | None,
        Option(help="Our ephemeris, in place of the messages' states. The new orbit follows it."),
    ] = None
    limit: Annotated[float, Option(help="On the probability of each encounter.")] = 1e-5
    radius: Annotated[
        float | None, Option(help="The sum of the two radii in metres; by default the message's.")
    ] = None
    lead: Annotated[
        str, Option(help="How long before the first encounter to burn: a time, or least,most.")
    ] = "1h,6h"
    at: Annotated[str | None, Option(help="UTC date of the burn, in place of --lead.")] = None
    along_track: Annotated[
        bool, Option("--along-track", help="Burn only forwards or backwards.")
    ] = False
    burn_error: forces.BurnError = 0.0
    screen: Annotated[
        list[Path] | None, Option(help="Orbits to screen the new one against; may be repeated.")
    ] = None
    duration: Annotated[str, Option(help="How long after the last encounter to screen.")] = "1d"
    threshold: Annotated[float, Option(help="Report approaches under this, km.")] = 5.0
    top: Annotated[int, Option(min=0, help="How many of the likeliest to print.")] = 20
    degree: forces.Degree = None
    field: forces.Field = None
    j2: forces.J2 = False
    third_body: forces.ThirdBodies = "sun,moon"
    drag: forces.Drag = None
    space_weather: forces.SpaceWeather = None
    solar_pressure: forces.SolarPressure = False
    mass: forces.Mass = None
    area: forces.Area = None
    cd: Annotated[float, Option(help="Drag coefficient.")] = 2.2
    cr: Annotated[float, Option(help="Reflectivity coefficient.")] = 1.3
    eop: forces.Eop = None
    output: Annotated[
        Path | None, Option("--output", "-o", help="Write the state and the burn as an OPM.")
    ] = None
    oem: Annotated[Path | None, Option(help="Write the new orbit, with its covariance.")] = None
    skip_bad: SkipBad = False
    plot: Plot = None
    as_json: Json = False
