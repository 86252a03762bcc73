"""The table of commands."""

import _thread
import functools
import os
import signal
import sys
import threading
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Annotated, Any, NoReturn

import typer

import jaxorbit
from jaxorbit.cli._commands.assess import assess
from jaxorbit.cli._commands.avoid import avoid
from jaxorbit.cli._commands.convert import convert
from jaxorbit.cli._commands.coverage import coverage
from jaxorbit.cli._commands.doctor import doctor
from jaxorbit.cli._commands.fit import fit
from jaxorbit.cli._commands.fit_tle import fit_tle
from jaxorbit.cli._commands.keep_station import keep_station
from jaxorbit.cli._commands.lambert import lambert
from jaxorbit.cli._commands.lifetime import lifetime
from jaxorbit.cli._commands.maneuver.aeroassist import aeroassist
from jaxorbit.cli._commands.maneuver.deorbit import deorbit
from jaxorbit.cli._commands.maneuver.finite_burn import finite_burn
from jaxorbit.cli._commands.maneuver.hohmann import hohmann
from jaxorbit.cli._commands.maneuver.intersect import intersect
from jaxorbit.cli._commands.maneuver.low_thrust import low_thrust
from jaxorbit.cli._commands.maneuver.plane_change import plane_change
from jaxorbit.cli._commands.passes import passes
from jaxorbit.cli._commands.porkchop import porkchop
from jaxorbit.cli._commands.propagate import propagate
from jaxorbit.cli._commands.screen import screen
from jaxorbit.cli._config import add_config
from jaxorbit.cli._terminal import failures_explained, plain_warnings, spell_out_symbols

_INTERRUPTED = 130  # the exit code after Ctrl-C
_INSIST_AFTER = 1.0  # s
_SETTINGS: Any = {
    "no_args_is_help": True,
    "rich_markup_mode": None,
    "pretty_exceptions_enable": False,
}


def _attended(command: Callable[..., None]) -> Callable[..., None]:
    @functools.wraps(command)
    def run(*, config: Path | None, **options: Any) -> None:
        from jaxorbit.cli._waiting import one_answer

        with one_answer():
            command(**options)

    add_config(run)
    return run


app = typer.Typer(
    add_completion=False, context_settings={"help_option_names": ["-h", "--help"]}, **_SETTINGS
)
command: Any
for command in (
    propagate,
    passes,
    coverage,
    screen,
    assess,
    avoid,
    lifetime,
    keep_station,
    convert,
    fit,
    fit_tle,
    lambert,
    porkchop,
):
    app.command()(_attended(command))
maneuver = typer.Typer(
    help="Size a manoeuvre.\n\nExample: jaxorbit maneuver hohmann 300 35786", **_SETTINGS
)
for command in (hohmann, plane_change, intersect, finite_burn, low_thrust, deorbit, aeroassist):
    maneuver.command()(_attended(command))
app.add_typer(maneuver, name="maneuver")
app.command()(_attended(doctor))


def _version(asked: bool) -> None:
    if asked:
        print(jaxorbit.__version__)
        raise typer.Exit


@app.callback()
def _overview(
    version: Annotated[
        bool, typer.Option("--version", callback=_version, help="Show the version.")
    ] = False,
) -> None:
    """Fast astrodynamics on JAX. Lengths are in km and angles in degrees.

    Example: jaxorbit propagate --duration 1d --step 10m -o out.npz
    """


def _interrupt(*_: Any) -> NoReturn:
    """Python drops an exception that meets a garbage collection's callback, so this repeats."""
    again = threading.Timer(_INSIST_AFTER, _thread.interrupt_main)
    again.daemon = True
    again.start()
    raise KeyboardInterrupt


def _leave_at_once(code: int) -> NoReturn:
    """An ordinary exit would wait for the compiler, which cannot be interrupted."""
    sys.stdout.flush()
    sys.stderr.flush()
    os._exit(code)


def main(arguments: Sequence[str] | None = None) -> None:
    """Run the command line."""
    os.environ.setdefault("MPLBACKEND", "Agg")
    spell_out_symbols()
    if arguments is None and signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        signal.signal(signal.SIGINT, _interrupt)
    try:
        with plain_warnings(), failures_explained():
            app(args=arguments, prog_name="jaxorbit")
    except SystemExit as stop:
        if stop.code == _INTERRUPTED and arguments is None:
            _leave_at_once(_INTERRUPTED)
        raise
