"""The commands, and how their failures reach the user."""

import os
import sys
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any

import typer

import jaxorbit
from jaxorbit.cli import _maneuver, _propagate, _tracking, _transfers

_SETTINGS: Any = {
    "no_args_is_help": True,
    "rich_markup_mode": None,
    "pretty_exceptions_enable": False,
}
app = typer.Typer(
    add_completion=False, context_settings={"help_option_names": ["-h", "--help"]}, **_SETTINGS
)
for command in (
    _propagate.propagate,
    _tracking.passes,
    _tracking.convert,
    _tracking.fit_tle,
    _transfers.lambert,
    _transfers.porkchop,
):
    app.command()(command)
maneuver = typer.Typer(
    help="Size a manoeuvre.\n\nExample: jaxorbit maneuver hohmann 300 35786", **_SETTINGS
)
for command in _maneuver.COMMANDS:
    maneuver.command()(command)
app.add_typer(maneuver, name="maneuver")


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


def _keep_compilations() -> None:
    """Point JAX at a cache on disk, before it is imported, unless the user has chosen one."""
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    os.environ.setdefault("JAX_COMPILATION_CACHE_DIR", str(Path(home) / "jaxorbit"))
    os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0")
    os.environ.setdefault("MPLBACKEND", "Agg")


def main(arguments: Sequence[str] | None = None) -> None:
    """Run the command line."""
    _keep_compilations()
    with warnings.catch_warnings():
        warnings.showwarning = lambda message, *_, **__: print(
            f"Warning: {message}", file=sys.stderr
        )
        try:
            app(args=arguments, prog_name="jaxorbit")
        except (ValueError, LookupError, OSError, MemoryError, ImportError) as error:
            message = str(error)
            if isinstance(error, OSError) and error.filename:
                message = f"{error.filename}: {error.strerror}."
            print(f"Error: {message}", file=sys.stderr)
            sys.exit(1)
