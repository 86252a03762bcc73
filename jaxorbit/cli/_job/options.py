"""The options of ``jaxorbit propagate``."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from jaxorbit.cli import _force_options as forces
from jaxorbit.cli._options import FORMATS, FRAMES, Checksums, Json, Objects, Plot, SkipBad

BURN = "start,duration,force,isp[,pitch,yaw]"
IMPULSE = "time,radial,transverse,normal"


@dataclass(frozen=True)
class Options:
    file: Annotated[
        Path | None,
        Argument(help=f"{FORMATS}. Without one: a built-in constellation."),
    ] = None
    duration: Annotated[str, Option(help="How long to fly; negative goes back.")] = "1d"
    step: Annotated[str, Option(help="Time between outputs.")] = "10m"
    output: Annotated[
        Path | None, Option("--output", "-o", help="A .npz, .csv, .oem or .czml file.")
    ] = None
    epoch: Annotated[
        str | None, Option(help="UTC start of the output; by default the file's latest epoch.")
    ] = None
    frame: Annotated[str, Option(help=f"Of the output: {FRAMES}.")] = "GCRF"
    objects: Objects = None
    numerical: Annotated[
        bool,
        Option(
            "--numerical",
            help="Integrate element sets from their SGP4 state. Any force option implies it.",
        ),
    ] = False
    center: Annotated[str, Option(help="The central body of a CSV's states.")] = "earth"
    degree: forces.Degree = None
    order: Annotated[int | None, Option(help="Of the gravity field; by default the degree.")] = None
    field: forces.Field = None
    j2: forces.J2 = False
    third_body: Annotated[
        list[str] | None,
        Option(help="sun, moon or a planet; may be repeated or listed with commas."),
    ] = None
    ephemeris: Annotated[
        str | None, Option(help="An SPK file, or 'analytic'; DE421 by default.")
    ] = None
    drag: forces.Drag = None
    space_weather: forces.SpaceWeather = None
    solar_pressure: forces.SolarPressure = False
    shadow: Annotated[str, Option(help="conical, cylindrical or none.")] = "conical"
    tides: Annotated[bool, Option("--tides", help="Add solid Earth tides.")] = False
    relativity: Annotated[bool, Option("--relativity", help="Add the Schwarzschild term.")] = False
    burn: Annotated[
        list[str] | None, Option(help=f"{BURN}: N, s, degrees; along the velocity without angles.")
    ] = None
    impulse: Annotated[list[str] | None, Option(help=f"{IMPULSE}, in m/s.")] = None
    maneuvers: Annotated[
        bool, Option("--maneuvers", help="Fly the maneuvers that an OPM or OCM plans.")
    ] = False
    covariance: Annotated[
        bool, Option("--covariance", help="Carry the file's covariance along, into an OEM.")
    ] = False
    noise: forces.Noise = None
    drag_error: forces.DragError = 0.0
    burn_error: forces.BurnError = 0.0
    mass: Annotated[float | None, Option(help="kg, for rows with no mass of their own.")] = None
    area: Annotated[
        float | None, Option(help="m², for rows with no area, drag_area or solar_area.")
    ] = None
    cd: Annotated[float, Option(help="Drag coefficient, for rows with none.")] = 2.2
    cr: Annotated[float, Option(help="Reflectivity coefficient, for rows with none.")] = 1.3
    min_altitude: Annotated[float, Option(help="km; an orbit that falls to it stops.")] = 0.0
    rtol: Annotated[float, Option(help="Relative error allowed in a step.")] = 1e-12
    max_steps: Annotated[int, Option(help="Steps after which an orbit gives up.")] = 100_000
    formulation: Annotated[
        str, Option(help="cartesian, equinoctial, or averaged for mean states.")
    ] = "cartesian"
    method: Annotated[str, Option(help="auto, collocation or multistep.")] = "auto"
    eop: forces.Eop = None
    count: Annotated[int, Option(help="Satellites in the built-in constellation.")] = 3168
    chunk: Annotated[
        int | None, Option(help="Orbits flown and saved together; by default about 50 MB.")
    ] = None
    distributed: Annotated[
        bool, Option("--distributed", help="Take this process's share of a Slurm or MPI launch.")
    ] = False
    coordinator: Annotated[
        str | None, Option(help="host:port,processes,index, for a launch that JAX cannot detect.")
    ] = None
    skip_bad: SkipBad = False
    checksums: Checksums = True
    plot: Plot = None
    as_json: Json = False

    def given(self, *names: str) -> list[str]:
        """Those of these options that are not at their defaults."""
        return [name for name in names if getattr(self, name) != getattr(Options, name)]
