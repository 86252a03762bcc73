"""Run ``jaxorbit fit``."""

import warnings
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from jaxorbit import estimation, io
from jaxorbit._core.progress import progress_bar
from jaxorbit._core.validate import warn
from jaxorbit.cli import _predicting
from jaxorbit.cli._fit import solve, tables
from jaxorbit.cli._fit.options import Options
from jaxorbit.cli._fit.problem import Fleet, Problem
from jaxorbit.cli._options import ignored, writable
from jaxorbit.cli._report import picture, report, write_table
from jaxorbit.time import Epoch

_OF_PREDICTION = ("duration", "step", "noise", "drag_error", "burn_error")


class _Files(NamedTuple):
    """Those that are written for each object."""

    opm: Path | None
    oem: Path | None
    plot: Path | None


class _Result(NamedTuple):
    summary: dict[str, Any]
    residuals: dict[str, np.ndarray] | None


def _reported_epoch(options: Options, problem: Problem) -> Epoch | None:
    if options.at is None:
        return None
    ends = {"first": problem.span[0], "last": problem.span[1]}
    return ends.get(options.at.lower()) or Epoch(options.at)


def _fitted(problem: Problem, options: Options, files: _Files) -> _Result:
    wanted = _reported_epoch(options, problem)
    fit = solve.solved(problem, options)
    estimate = solve.carried(problem, fit, wanted)
    opm = solve.message_of(problem, fit, wanted or problem.epoch, estimate)
    if files.opm:
        io.write_opm(files.opm, opm)
    if files.oem and (segments := solve.predicted(problem, fit, options)):
        io.write_oem(files.oem, segments)
    picture(files.plot, lambda plot: plot.residuals(fit, problem.measurements))
    found = estimation.series(fit, problem.measurements, problem.epoch)
    residuals = tables.residual_table(found, problem.epoch) if options.residuals else None
    return _Result(tables.summary_of(problem, fit, opm, found), residuals)


def _checked_files(options: Options, names: list[str] | None = None) -> list[_Files]:
    """For each object. None of them may replace an input."""
    keys = names or [""]
    columns = [
        list(io.file_for_each(path, keys)) if path else [None] * len(keys)
        for path in (options.output, options.oem, options.plot)
    ]
    sources = [*options.files, *(options.stations or ()), *(options.maneuvers or ()), options.guess]
    for path in (options.residuals, *(path for column in columns for path in column)):
        for source in sources if path and path.exists() else [None]:
            writable(path, source)
    return [_Files(*row) for row in zip(*columns, strict=True)]


def _run_fleet(fleet: Fleet, options: Options) -> None:
    """One object's failure leaves the others as they are."""
    results: dict[str, _Result] = {}
    failures: dict[str, str] = {}
    notices: dict[tuple[str, Any], list[str]] = {}
    each = zip(fleet.names, _checked_files(options, fleet.names), strict=True)
    with progress_bar("Fitting", True) as bar:
        for done, (name, files) in enumerate(each):
            bar.show(done / len(fleet.names))
            with solve.held_warnings() as held:
                try:
                    results[name] = _fitted(fleet.problem(name), options, files)
                except ValueError as error:
                    failures[name] = str(error)
            for notice in dict.fromkeys((str(x.message), x.category) for x in held):
                notices.setdefault(notice, []).append(name)
    for (message, category), names in notices.items():
        whose = "" if len(names) == len(fleet.names) else f"{', '.join(names)}: "
        warnings.warn(whose + message, category, stacklevel=2)
    if not results:
        name, cause = next(iter(failures.items()))
        raise ValueError(f"No object could be fitted. {name}: {cause}")
    if options.residuals:
        parts = {name: x.residuals for name, x in results.items() if x.residuals}
        table = {"object": np.repeat(list(parts), [len(x["unit"]) for x in parts.values()])}
        for key in next(iter(parts.values())):
            table[key] = np.concatenate([part[key] for part in parts.values()])
        write_table(options.residuals, table)
    summaries = {name: result.summary for name, result in results.items()}
    summary = {
        "objects": len(fleet.names),
        "fitted": len(results),
        "forces": next(iter(summaries.values()))["forces"],
        "output": options.output and str(io.files_named(options.output, len(fleet.names))),
        "prediction": options.oem and str(io.files_named(options.oem, len(fleet.names))),
    }
    if options.as_json:
        summary["fits"] = [{"object": name} | own for name, own in summaries.items()]
    else:
        summary |= tables.fleet_tables(summaries)
    summary["failed"] = [{"object": name, "failure": cause} for name, cause in failures.items()]
    report(summary, options.as_json, tables.FORMATS)


def run(options: Options) -> None:
    _checked_files(options)
    if options.oem:
        _predicting.times_ahead(options.duration, options.step)  # so that a mistake costs no fit
    else:
        given = [
            name for name in _OF_PREDICTION if getattr(options, name) != getattr(Options, name)
        ]
        ignored(given, "without --oem")
    if options.output and options.output.suffix.lower() == ".oem":
        warn("-o writes an OPM of one state; --oem writes an ephemeris.")
    fleet = Fleet(options)
    if len(fleet.names) > 1:
        _run_fleet(fleet, options)
        return
    result = _fitted(fleet.problem(fleet.names[0]), options, *_checked_files(options))
    if options.residuals and result.residuals:
        write_table(options.residuals, result.residuals)
    report(result.summary, options.as_json, tables.FORMATS)
