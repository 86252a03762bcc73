"""``jaxorbit propagate``."""

import inspect
from typing import Any

from jaxorbit.cli._job.options import Options


def propagate(**options: Any) -> None:
    """Propagate a catalog of orbits, and stream it to disk.

    Element sets go through SGP4; everything else is integrated, with 20x20 gravity by default.
    Run an interrupted command again to resume it.

    Example: jaxorbit propagate catalog.csv --duration 1d --step 10m -o out.npz
    """
    from jaxorbit.cli._job.run import run

    run(Options(**options))


# Typer takes the flags from these.
propagate.__signature__ = inspect.signature(Options)  # type: ignore[attr-defined]
propagate.__annotations__ = Options.__annotations__
