"""One object's fit, and what follows from it."""

import contextlib
import math
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

from jaxorbit import estimation, forces, io
from jaxorbit.cli import _predicting
from jaxorbit.cli._fit.burns import REACH, as_flown
from jaxorbit.cli._fit.options import Options
from jaxorbit.cli._fit.problem import Problem
from jaxorbit.ephemeris import Samples
from jaxorbit.estimation import Carried, Fit
from jaxorbit.propagation import Dynamics, parameter, with_parameters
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


@contextlib.contextmanager
def held_warnings() -> Iterator[list[warnings.WarningMessage]]:
    with warnings.catch_warnings(record=True) as held:
        warnings.simplefilter("always")
        yield held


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
    state, reach = problem.start.states[0], REACH * problem.parameters[name]
    gap = min(_APART * np.linalg.norm(state[:3]) / np.linalg.norm(state[3:]), reach / 2)
    given = float(parameter(problem.dynamics, name)[0])
    first, last = problem.span - problem.epoch
    for count in range(1, min(int(reach / gap), _MOST_TRIES) + 1 if reach else 0):
        yield from (t for t in (given - count * gap, given + count * gap) if first < t < last)


def solved(problem: Problem, options: Options) -> Fit:
    """A burn that starts a part of a revolution off may settle there, so other times are tried."""

    def attempt(dynamics: Dynamics) -> tuple[float, Fit, list[warnings.WarningMessage]]:
        with held_warnings() as held:
            fit = estimation.fit(
                dynamics,
                problem.start.states[0],
                problem.measurements,
                parameters=problem.parameters,
                reject=options.reject or None,
                mass=problem.mass,
            )
        return _cost(fit, options.reject), fit, held

    best, dynamics = attempt(problem.dynamics), problem.dynamics
    for name in (burn.parameters[1] for burn in problem.burns if burn.is_estimated):
        for time in _other_times(problem, name):
            if best[0] <= _GOOD_COST:
                break
            trial = with_parameters(dynamics, {name: np.asarray(time)})
            if (found := attempt(trial))[0] < best[0]:
                best, dynamics = found, trial
    _, fit, held = best
    for warning in held:
        warnings.warn(warning.message, stacklevel=2)
    if not fit.ok:
        status = Status(int(fit.status))
        raise ValueError(_CURES.get(status, f"The orbit's flight failed. {status.message}"))
    return fit


def _of_forces(fit: Fit) -> list[str]:
    return [name for name in fit.parameters if not name.endswith((".bias", ".drift"))]


def carried(problem: Problem, fit: Fit, epoch: Epoch | None) -> Carried:
    """The state, its covariance with the forces' parameters, and the mass at a date."""
    names = _of_forces(fit)
    size = 6 + sum(np.size(fit.parameters[name]) for name in names)
    covariance: Any = np.asarray(fit.covariance)[:size, :size]
    if epoch is None:
        return Carried(fit.state, covariance, problem.mass, fit.status)  # type: ignore[arg-type]
    given = fit.dynamics, fit.state, covariance, epoch
    found = estimation.carry(*given, parameters=names, mass=problem.mass)
    if not found.ok:
        status = Status(int(found.status))
        raise ValueError(f"The orbit does not reach {epoch.iso(digits=0)}. {status.message}")
    return found


def message_of(problem: Problem, fit: Fit, epoch: Epoch, found: Carried) -> io.Opm:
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


def predicted(problem: Problem, fit: Fit, options: Options) -> list[Samples]:
    """From the last observation, where the errors of the forces to come begin."""
    last = problem.span[1]
    start = carried(problem, fit, last)
    errors = _predicting.errors_of(
        fit.dynamics, options.noise, options.drag_error, options.burn_error
    )
    plans = [burn.maneuver for burn in problem.burns if burn.maneuver]
    _predicting.warn_of_optimism(errors, any(plan.ignition >= last for plan in plans))
    return estimation.predict(
        fit.dynamics,
        start.state,
        start.covariance,
        (last - problem.epoch) + _predicting.times_ahead(options.duration, options.step),
        name=problem.labels[0] or problem.labels[1] or "UNKNOWN",
        designator=problem.labels[1],
        parameters=_of_forces(fit),
        mass=start.mass,
        start=last,
        **errors,
    )
