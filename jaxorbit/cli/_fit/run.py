"""Run ``jaxorbit fit``."""

import contextlib
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from jaxorbit import estimation, io
from jaxorbit._core.progress import progress_bar
from jaxorbit._core.validate import warn
from jaxorbit.cli import _predicting
from jaxorbit.cli._fit import solve, tables
from jaxorbit.cli._fit.batches import Batch, batches_of
from jaxorbit.cli._fit.options import Options
from jaxorbit.cli._fit.problem import Fleet, Problem
from jaxorbit.cli._options import ignored, writable
from jaxorbit.cli._report import picture, report, write_table
from jaxorbit.estimation import Carried, Fit
from jaxorbit.exceptions import JaxorbitWarning
from jaxorbit.time import Epoch

_MOST_NAMED = 5
_OF_PREDICTION = ("duration", "step", "noise", "drag_error", "burn_error")


class _Files(NamedTuple):
    """Those that are written for each object."""

    opm: Path | None
    oem: Path | None
    plot: Path | None


class _Result(NamedTuple):
    summary: dict[str, Any]
    residuals: dict[str, np.ndarray] | None


def _reported_date(options: Options, problem: Problem) -> Epoch:
    ends = {"first": problem.span[0], "last": problem.span[1]}
    return problem.date if options.at is None else ends.get(options.at.lower()) or Epoch(options.at)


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


class _Run:
    """Fits each object and writes its files. One's failure leaves the others as they are."""

    def __init__(self, fleet: Fleet, options: Options) -> None:
        self._fleet, self._options = fleet, options
        self._files = dict(zip(fleet.names, _checked_files(options, fleet.names), strict=True))
        self._notices: dict[tuple[str, Any], list[str]] = {}
        self.results: dict[str, _Result] = {}
        self.failures: dict[str, ValueError] = {}

    @contextlib.contextmanager
    def _about(self, *names: str) -> Iterator[None]:
        """Keep a failure and the warnings under the names of these objects."""
        with warnings.catch_warnings(record=True) as held:
            warnings.simplefilter("always", JaxorbitWarning)
            try:
                yield
            except ValueError as error:
                self.failures |= dict.fromkeys(names, error)
        for notice in held:
            self._notices.setdefault((str(notice.message), notice.category), []).extend(names)

    def _warn(self) -> None:
        for (message, category), names in self._notices.items():
            first = list(dict.fromkeys(names))
            more = f" and {len(first) - _MOST_NAMED} more" * (len(first) > _MOST_NAMED)
            whose = f"{', '.join(first[:_MOST_NAMED])}{more}: " * (len(first) < len(self._files))
            warnings.warn(whose + message, category, stacklevel=2)

    def _write(self, problem: Problem, fit: Fit, estimate: Carried) -> None:
        options, files = self._options, self._files[problem.target]
        opm = solve.message_of(problem, fit, _reported_date(options, problem), estimate)
        if files.opm:
            io.write_opm(files.opm, opm)
        picture(files.plot, lambda plot: plot.residuals(fit, problem.measurements))
        found = estimation.series(fit, problem.measurements, problem.epoch)
        residuals = tables.residual_table(found, problem.epoch) if options.residuals else None
        summary = tables.summary_of(problem, fit, opm, found)
        self.results[problem.target] = _Result(summary, residuals)

    def _fit(self, batch: Batch) -> None:
        options, fits, good = self._options, {}, []
        for problem, fit in zip(batch.problems, solve.solved(batch, options), strict=True):
            with self._about(problem.target):
                solve.check(problem, fit)
                fits[problem.target] = fit
                good.append(problem._replace(dynamics=fit.dynamics))
        if not good:
            return
        batch = batch._replace(problems=good)
        estimates = [solve.estimate_of(own, fits[own.target]) for own in good]
        if options.at:
            moved = solve.carried(batch, fits, lambda own: _reported_date(options, own))
            estimates = batch.members(moved)
        for problem, estimate in zip(good, estimates, strict=True):
            with self._about(problem.target):
                self._write(problem, fits[problem.target], estimate)
        predictions = solve.predicted(batch, fits, options) if options.oem else ()
        for problem, segments in zip(good, predictions, strict=False):
            if segments and (path := self._files[problem.target].oem):
                io.write_oem(path, segments)

    def run(self) -> None:
        problems = []
        with progress_bar("Fitting", len(self._files) > 1) as bar:
            for name in self._files:
                with self._about(name):
                    problems.append(self._fleet.problem(name))
            for batch in batches_of(problems):
                bar.show(len(self.results.keys() | self.failures.keys()) / len(self._files))
                with self._about(*(problem.target for problem in batch.problems)):
                    self._fit(batch)
        self._warn()
        done = (name for name in self._files if name not in self.failures)
        self.results = {name: self.results[name] for name in done}


def _report_fleet(names: list[str], done: _Run, options: Options) -> None:
    results, failures = done.results, {name: str(x) for name, x in done.failures.items()}
    if not results:
        name, cause = next(iter(failures.items()))
        raise ValueError(f"No object could be fitted. {name}: {cause}")
    if failures:
        warn(
            f"{len(failures)} of the {len(names)} objects failed, and their files were not renewed."
        )
    if options.residuals:
        parts = {name: x.residuals for name, x in results.items() if x.residuals}
        table = {"object": np.repeat(list(parts), [len(x["unit"]) for x in parts.values()])}
        for key in next(iter(parts.values())):
            table[key] = np.concatenate([part[key] for part in parts.values()])
        write_table(options.residuals, table)
    summaries = {name: result.summary for name, result in results.items()}
    summary = {
        "objects": len(names),
        "fitted": len(results),
        "forces": next(iter(summaries.values()))["forces"],
        "output": options.output and str(io.files_named(options.output, len(names))),
        "prediction": options.oem and str(io.files_named(options.oem, len(names))),
    }
    if options.as_json:
        summary["fits"] = [{"object": name} | own for name, own in summaries.items()]
    else:
        summary |= tables.fleet_tables(summaries)
    summary["failed"] = [{"object": name, "failure": cause} for name, cause in failures.items()]
    report(summary, options.as_json, tables.FORMATS)


def run(options: Options) -> None:
    _checked_files(options)
    if options.at and options.at.lower() not in ("first", "last"):
        Epoch(options.at)  # so that a mistake costs no fit
    if options.oem:
        _predicting.times_ahead(options.duration, options.step)
    else:
        given = [
            name for name in _OF_PREDICTION if getattr(options, name) != getattr(Options, name)
        ]
        ignored(given, "without --oem")
    if options.output and options.output.suffix.lower() == ".oem":
        warn("-o writes an OPM of one state; --oem writes an ephemeris.")
    fleet = Fleet(options)
    done = _Run(fleet, options)
    done.run()
    if len(fleet.names) > 1:
        _report_fleet(fleet.names, done, options)
        return
    if done.failures:
        raise done.failures[fleet.names[0]]
    result = done.results[fleet.names[0]]
    if options.residuals and result.residuals:
        write_table(options.residuals, result.residuals)
    report(result.summary, options.as_json, tables.FORMATS)
