"""Fit the orbit, and report it."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from jaxorbit import elements, estimation, forces, frames, io
from jaxorbit.cli._fit.options import Options
from jaxorbit.cli._fit.problem import Problem, problem_of
from jaxorbit.cli._options import writable
from jaxorbit.cli._report import picture, report, write_table
from jaxorbit.estimation import COMPONENTS, Fit, Series
from jaxorbit.status import Status
from jaxorbit.time import Epoch

_CURES = {
    Status.SINGULAR: "The observations do not fix every unknown. Estimate fewer, or add data.",
    Status.NO_CONVERGENCE: (
        "The fit did not converge. Give a nearer --guess, and check the stations and the forces."
    ),
    Status.POOR_FIT: "No orbit near the observations was found. Give a nearer --guess.",
}
_STATE = ("x_km", "y_km", "z_km", "vx_km_s", "vy_km_s", "vz_km_s")
_SIGMAS = [f"{axis}_{unit}" for unit in ("m", "m_s") for axis in ("radial", "along", "across")]


def _reported_epoch(options: Options, problem: Problem) -> Epoch | None:
    if options.at is None:
        return None
    ends = {"first": problem.span[0], "last": problem.span[1]}
    return ends.get(options.at.lower()) or Epoch(options.at)


def _carried(fit: Fit, epoch: Epoch, mass: Any) -> tuple[np.ndarray, np.ndarray]:
    """The state and its covariance at another date."""
    names = [name for name in fit.parameters if not name.endswith((".bias", ".drift"))]
    size = 6 + sum(np.size(fit.parameters[name]) for name in names)
    given = fit.dynamics, fit.state, fit.covariance[:size, :size], [epoch]
    found = estimation.linear_covariance(*given, parameters=names, mass=mass)
    if not found.ok.all():
        raise ValueError(f"The orbit does not reach --at. {Status(int(found.status)).message}")
    return np.asarray(found.mean[0]), np.asarray(found.covariance[0])


def _parameters(fit: Fit) -> Iterator[dict[str, Any]]:
    sigmas = iter(np.sqrt(np.diagonal(fit.covariance))[6:].tolist())
    for name, values in fit.parameters.items():
        *owner, kind, term = name.split(".")
        parts = [("", "", 1.0)]
        if kind == "Empirical":
            frame = next(f.frame for f in fit.dynamics.forces if isinstance(f, forces.Empirical))
            unit = "m/s³" if term == "rate" else "m/s²"
            parts = [(axis, unit, 1e3) for axis in (frame if frame == "RTN" else "xyz")]
        elif term in ("bias", "drift"):
            per_hour = ("/h", 3600.0) if term == "drift" else ("", 1.0)
            own = COMPONENTS[kind.partition("[")[0]]
            parts = [(part, unit + per_hour[0], size * per_hour[1]) for part, unit, size in own]
        for value, (part, unit, size) in zip(np.ravel(values).tolist(), parts, strict=True):
            words = (
                [".".join(owner), part, term] if kind != "Empirical" else ["empirical", term, part]
            )
            if sigma := next(sigmas):  # zero for a component that was held
                label = " ".join(filter(None, words))
                yield {
                    "parameter": label,
                    "value": size * value,
                    "sigma": size * sigma,
                    "unit": unit,
                }


def _statistics(part: Series) -> dict[str, Any]:
    kept = part.values[~part.rejected]
    return {
        "station": part.station,
        "quantity": part.quantity,
        "used": len(kept),
        "rejected": int(part.rejected.sum()),
        "mean": kept.mean() if len(kept) else None,
        "deviation": kept.std(ddof=1) if len(kept) > 1 else None,
        "unit": part.unit,
    }


def _write_residuals(path: Path, found: list[Series], epoch: Epoch) -> None:
    def column(name: str) -> np.ndarray:
        return np.concatenate([np.resize(getattr(part, name), len(part.times)) for part in found])

    order = np.argsort(column("times"), kind="stable")
    table = {"epoch_utc": (epoch + column("times")).iso(digits=6)}
    table |= {name: column(name) for name in ("station", "quantity")}
    table |= {"residual": column("values"), "sigma": column("sigma"), "unit": column("unit")}
    table["rejected"] = np.where(column("rejected"), "yes", "no")
    write_table(path, {name: values[order] for name, values in table.items()})


def _spacecraft(fit: Fit, mass: Any) -> dict[str, Any]:
    found = {"mass": mass}
    for force in fit.dynamics.forces:
        if isinstance(force, forces.Drag):
            found |= {"cd": force.cd, "drag_area": force.area}
        elif isinstance(force, forces.SolarPressure):
            found |= {"cr": force.cr, "solar_area": force.area}
    return found


def _orbit(state: np.ndarray, covariance: np.ndarray) -> dict[str, Any]:
    turn = np.kron(np.eye(2), frames.rtn(state))
    sigmas = 1e3 * np.sqrt(np.diagonal(turn @ covariance @ turn.T))
    orbit = elements.from_state(state)
    angles = {f"{k}_deg": np.degrees(getattr(orbit, k)) for k in ("i", "raan", "argp", "nu")}
    return {
        "state": [dict(zip(_STATE, state, strict=True))],
        "elements": [{"a_km": orbit.a, "e": orbit.e} | angles],
        "uncertainty": [{f"sigma_{key}": x for key, x in zip(_SIGMAS, sigmas, strict=True)}],
    }


def run(options: Options) -> None:
    for source in (*options.files, *(options.stations or ()), options.guess):
        for path in (options.output, options.residuals):
            writable(path, source)
    problem = problem_of(options)
    wanted = _reported_epoch(options, problem)
    dynamics = problem.dynamics
    mass = problem.mass
    fit = estimation.fit(
        dynamics,
        problem.start.states[0],
        problem.measurements,
        parameters=problem.parameters,
        reject=options.reject or None,
        mass=mass,
    )
    if not fit.ok:
        status = Status(int(fit.status))
        raise ValueError(_CURES.get(status, f"The orbit's flight failed. {status.message}"))
    assert dynamics.epoch is not None
    state, covariance = np.asarray(fit.state), np.asarray(fit.covariance)[:6, :6]
    if wanted:
        state, covariance = _carried(fit, wanted, mass)
    epoch = wanted or dynamics.epoch
    found = estimation.series(fit, problem.measurements, dynamics.epoch)
    if options.output:
        labels = options.target or str(problem.start.names[0]), str(problem.start.ids[0])
        opm = io.Opm(*labels, "earth", "GCRF", epoch, state, covariance=covariance)
        io.write_opm(options.output, opm._replace(**_spacecraft(fit, mass)))
    if options.residuals:
        _write_residuals(options.residuals, found, dynamics.epoch)
    summary = {
        "epoch_utc": epoch.iso(digits=6),
        "frame": "GCRF",
        "forces": problem.forces,
        "observations": sum(len(part.times) for part in found),
        "rejected": sum(int(part.rejected.sum()) for part in found),
        "weighted_rms": fit.weighted_rms,
        "iterations": fit.iterations,
    }
    statistics = [_statistics(part) for part in sorted(found, key=lambda part: part.station)]
    tables = {"parameters": list(_parameters(fit)), "residuals": statistics}
    figures = dict.fromkeys(("sigma", "weighted_rms", *(f"sigma_{key}" for key in _SIGMAS)), ".3g")
    figures |= {"value": ".6g", "mean": "z.5f", "deviation": ".5f"}
    report(summary | _orbit(state, covariance) | tables, options.as_json, figures)
    picture(options.plot, lambda plot: plot.residuals(fit, problem.measurements))
