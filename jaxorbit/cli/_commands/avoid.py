"""``jaxorbit avoid``."""

import inspect
from typing import Any

from jaxorbit.cli._avoid.options import Options


def avoid(**options: Any) -> None:
    """Find the least burn that makes the encounters of some CDMs safe, and screen the new orbit.

    The new orbit is screened against the messages' other objects, and against any --screen files.
    The forces are 20x20 gravity, the Sun and the Moon, unless more are asked for.

    Example: jaxorbit avoid warning.cdm --orbit sat.oem --screen active.tle -o dodge.opm
    """
    from jaxorbit.cli._avoid.run import run

    run(Options(**options))


# Typer takes the flags from these.
avoid.__signature__ = inspect.signature(Options)  # type: ignore[attr-defined]
avoid.__annotations__ = Options.__annotations__
