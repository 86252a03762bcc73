"""The fits of a batch, and what follows from them."""

import itertools
import math
import warnings
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np

from jaxorbit import estimation, forces, io
from jaxorbit.cli import _predicting
from jaxorbit.cli._fit.batches import Batch
from jaxorbit.cli._fit.burns import REACH, as_flown
from jaxorbit.cli._fit.options import Options
from jaxorbit.cli._fit.problem import Problem
from jaxorbit.ephemeris import Samples
from jaxorbit.estimation import Carried, Fit
from jaxorbit.propagation import parameter, with_parameters
from jaxorbit.status import Status
from jaxorbit.time import Epoch

_CURES = {
    Status.SINGULAR: "The observations do not fix every unknown. Estimate fewer, or add data.",
    Status.NO_CONVERGENCE: (
        "The fit did not converge. Give a nearer --guess, and check the stations and the forces."
    ),
    Status.POOR_FIT: "No orbit near the observations was found. Give a nearer --guess.",
}
_GOOD_COST = 2.0  # of a fit that leaves no reason to try a burn at other times
_APART = 0.7  # rad of the orbit between those times
_MOST_TRIES = 40  # on either side


def _cost(fit: Fit, reject: float) -> float:
    """The mean square of the weighted residuals, with each outlier counted at the limit."""
    if not fit.ok:
        return math.inf
    seen = sum(int(np.isfinite(x).sum()) for x in fit.residuals)
    share = sum(int(np.sum(x)) for x in fit.rejected) / seen
    rms = float(fit.weighted_rms)
    return (1 - share) * rms**2 + share * (reject * max(rms, 1.0)) ** 2


def _other_times(problem: Problem, name: str) -> Iterator[float]:
    """Of a burn, the nearest first."""
    state, reach = problem.state, REACH * problem.parameters[name]
    gap = min(_APART * np.linalg.norm(state[:3]) / np.linalg.norm(state[3:]), reach / 2)
    given = float(parameter(problem.dynamics, name)[0])
    first, last = problem.span - problem.epoch
    for count in range(1, min(int(reach / gap), _MOST_TRIES) + 1 if reach else 0):
        yield from (t for t in (given - count * gap, given + count * gap) if first < t < last)


def _attempt(batch: Batch, options: Options) -> list[Fit]:
    with warnings.catch_warnings():
        # Only the fits that are kept are reviewed, each by itself.
        warnings.filterwarnings("ignore", ".*times their sigmas, so the covariance is too small")
        fit = estimation.fit(
            batch.dynamics,
            batch.stacked(lambda own: own.state),
            batch.measurements,
            parameters=batch.priors,
            reject=options.reject or None,
            mass=batch.stacked(lambda own: own.mass),
            start=batch.stacked(lambda own: own.date - own.epoch),
        )
    members = batch.members(fit._replace(dynamics=None))
    known = list(fit.parameters)  # a pytree sorts its keys, and the covariance is in this order
    fits = []
    for problem, own in zip(batch.problems, members, strict=True):
        values = {name: own.parameters[name] for name in known}
        own = own._replace(parameters=values)
        dynamics = with_parameters(problem.dynamics, {x: values[x] for x in _of_forces(own)})
        fits.append(own._replace(dynamics=dynamics))
    return fits


def solved(batch: Batch, options: Options) -> list[Fit]:
    """A burn that starts a part of a revolution off may settle there, so other times are tried."""
    problems, fits = list(batch.problems), _attempt(batch, options)
    costs = [_cost(fit, options.reject) for fit in fits]
    for name in (burn.parameters[1] for burn in problems[0].burns):
        for times in itertools.zip_longest(*(_other_times(own, name) for own in batch.problems)):
            poor = [k for k, t in enumerate(times) if t is not None and costs[k] > _GOOD_COST]
            if not poor:
                break
            trials = list(problems)
            for k in poor:
                moved = with_parameters(problems[k].dynamics, {name: np.asarray(times[k])})
                trials[k] = problems[k]._replace(dynamics=moved)
            found = _attempt(batch._replace(problems=trials), options)
            for k in poor:
                if (cost := _cost(found[k], options.reject)) < costs[k]:
                    problems[k], fits[k], costs[k] = trials[k], found[k], cost
    return fits


def check(problem: Problem, fit: Fit) -> None:
    """Warn of a poor fit, and raise for one that failed."""
    estimation.review_fit(fit, problem.measurements, problem.epoch)
    if not fit.ok:
        status = Status(int(fit.status))
        raise ValueError(_CURES.get(status, f"The orbit's flight failed. {status.message}"))


def _of_forces(fit: Fit) -> list[str]:
    return [name for name in fit.parameters if not name.endswith((".bias", ".drift"))]


def estimate_of(problem: Problem, fit: Fit) -> Carried:
    """At the fit's own date, and without the biases."""
    size = 6 + sum(np.size(fit.parameters[name]) for name in _of_forces(fit))
    covariance: Any = np.asarray(fit.covariance)[:size, :size]
    return Carried(fit.state, covariance, problem.mass, fit.status)  # type: ignore[arg-type]


def carried(batch: Batch, fits: Mapping[str, Fit], date: Callable[[Problem], Epoch]) -> Carried:
    """The estimates of a batch whose problems have their fitted dynamics, each at a date."""
    first = batch.stacked(lambda own: estimate_of(own, fits[own.target]))
    return estimation.carry(
        batch.dynamics,
        first.state,
        first.covariance,
        batch.stacked(lambda own: date(own) - own.epoch),
        parameters=_of_forces(fits[batch.problems[0].target]),
        mass=first.mass,
        start=batch.stacked(lambda own: own.date - own.epoch),
    )


def message_of(problem: Problem, fit: Fit, epoch: Epoch, found: Carried) -> io.Opm:
    if not found.ok:
        status = Status(int(found.status))
        raise ValueError(f"The orbit does not reach {epoch.iso(digits=0)}. {status.message}")
    craft: dict[str, Any] = {"mass": found.mass}
    for force in fit.dynamics.forces:
        if isinstance(force, forces.Drag):
            craft |= {"cd": force.cd, "drag_area": force.area}
        elif isinstance(force, forces.SolarPressure):
            craft |= {"cr": force.cr, "solar_area": force.area}
    return io.Opm(
        *problem.labels,
        "earth",
        "GCRF",
        epoch,
        np.asarray(found.state),
        covariance=np.asarray(found.covariance)[:6, :6],
        maneuvers=tuple(as_flown(fit.dynamics, burn) for burn in problem.burns if burn.maneuver),
        **craft,
    )


def predicted(batch: Batch, fits: Mapping[str, Fit], options: Options) -> list[list[Samples]]:
    """From each one's last observation, where the errors of the forces to come begin."""
    first, dynamics = carried(batch, fits, lambda own: own.span[1]), batch.dynamics
    errors = _predicting.errors_of(dynamics, options.noise, options.drag_error, options.burn_error)
    plans = ((x.maneuver, own.span[1]) for own in batch.problems for x in own.burns)
    _predicting.warn_of_optimism(errors, any(x and x.ignition >= last for x, last in plans))
    start = batch.stacked(lambda own: own.span[1] - own.epoch)
    ahead = _predicting.times_ahead(options.duration, options.step)
    found = estimation.predict(
        dynamics,
        first.state,
        first.covariance,
        np.asarray(start)[..., None] + ahead,
        name=np.ravel(batch.stacked(lambda own: own.labels[0] or "UNKNOWN")).tolist(),
        designator=np.ravel(batch.stacked(lambda own: own.labels[1])).tolist(),
        parameters=_of_forces(fits[batch.problems[0].target]),
        mass=first.mass,
        start=start,
        **errors,
    )
    return [found] if batch.size == 1 else found[: len(batch.problems)]
