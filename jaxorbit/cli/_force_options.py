"""The options for the forces, and for their errors, which several commands share."""

from pathlib import Path
from typing import Annotated

from typer import Option

EXPONENTIAL = "density,altitude,scale_height"

Degree = Annotated[
    int | None, Option(help="Of the gravity field; 20 by default, 0 for a point mass.")
]
Field = Annotated[
    str | None, Option(help="EGM2008 (default), EGM96, JGM-3, or a coefficient file.")
]
J2 = Annotated[bool, Option("--j2", help="J2 alone, about the z axis: the fastest model.")]
Drag = Annotated[
    str | None,
    Option(help=f"us76, jacchia70, nrlmsise00, or an exponential {EXPONENTIAL} (kg/m³, km)."),
]
SpaceWeather = Annotated[
    str | None, Option(help="A CelesTrak or Marshall file, or constant f107,f107a,ap.")
]
SolarPressure = Annotated[bool, Option("--solar-pressure", help="Add solar radiation pressure.")]
ThirdBodies = Annotated[str, Option(help="Listed with commas, or 'none'.")]
Mass = Annotated[float | None, Option(help="kg, for drag, sunlight and finite burns.")]
Area = Annotated[float | None, Option(help="m², for drag and sunlight.")]
Eop = Annotated[Path | None, Option(help="A newer IERS finals2000A file.")]
Noise = Annotated[
    str | None,
    Option(help="Process noise, m/s per √s: one number, or radial,transverse,normal."),
]
DragError = Annotated[float, Option(help="Standard deviation of the drag to come, in percent.")]
BurnError = Annotated[
    float, Option(help="Standard deviation of each component, in percent of a planned burn.")
]
