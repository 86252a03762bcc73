"""``jaxorbit doctor``."""

from typing import Annotated

from typer import Exit, Option

from jaxorbit.cli._options import Json
from jaxorbit.cli._report import report


def doctor(
    orbits: Annotated[
        int | None, Option(min=1, help="In each batch: 1,024 on a CPU and 16,384 on a GPU.")
    ] = None,
    derivatives: Annotated[bool, Option(help="Check a gradient too, which takes longer.")] = False,
    graphs: Annotated[
        bool, Option(help="On a GPU, check and time it both with CUDA graphs and without.")
    ] = True,
    as_json: Json = False,
) -> None:
    """Show the installation, check its results against Orekit's, and time it.

    The exit code is 1 if a check fails. Please send the output with any report of a fault.

    Example: jaxorbit doctor --derivatives
    """
    from jaxorbit._core.backend.placement import is_cpu
    from jaxorbit.cli import _doctor

    checks = _doctor.checks(orbits, derivatives)
    is_right = _doctor.are_right(checks)
    verdict = "The results are right." if is_right else "SOME RESULTS ARE WRONG."
    errors = dict.fromkeys(("error", "allowed_error"), ".3e")
    found = _doctor.installation() | {"verdict": verdict, "checks": checks}
    if graphs and not is_cpu():
        found |= _doctor.graphs_trial(checks, orbits, derivatives)
    report(found, as_json, errors)
    if not is_right:
        raise Exit(1)
