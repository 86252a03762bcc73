"""The options for the forces, which ``propagate`` and ``fit`` share."""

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
