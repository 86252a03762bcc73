"""``jaxorbit fit``."""

import inspect
from typing import Any

from jaxorbit.cli._fit.options import Options


def fit(**options: Any) -> None:
    """Find the orbit that best fits some tracking data, with its uncertainty and the residuals.

    The forces are 20x20 gravity, the Sun and the Moon, unless more are asked for. Fixes or angles
    give their own first orbit. Each object that the files track is fitted, and gets its own files.

    Example: jaxorbit fit passes.tdm --stations sites.csv --estimate bias -o sat.opm --plot fit.png
    """
    from jaxorbit.cli._fit.run import run

    run(Options(**options))


# Typer takes the flags from these.
fit.__signature__ = inspect.signature(Options)  # type: ignore[attr-defined]
fit.__annotations__ = Options.__annotations__
