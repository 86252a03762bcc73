"""What ``jaxorbit fit`` reports."""

from collections.abc import Collection, Iterator, Mapping
from typing import Any

import numpy as np

from jaxorbit import elements, forces, frames, io
from jaxorbit.cli._fit.burns import burn_rows
from jaxorbit.cli._fit.problem import Problem
from jaxorbit.estimation import COMPONENTS, Fit, Series
from jaxorbit.time import Epoch

_STATE = ("x_km", "y_km", "z_km", "vx_km_s", "vy_km_s", "vz_km_s")
_SIGMAS = [f"{axis}_{unit}" for unit in ("m", "m_s") for axis in ("radial", "along", "across")]
FORMATS = dict.fromkeys(("sigma", "weighted_rms", *(f"sigma_{key}" for key in _SIGMAS)), ".3g")
FORMATS |= {"value": ".6g", "mean": "z.5f", "deviation": ".5f"}
FORMATS |= {"dv_m_s": "z.4f", "sigma_dv_m_s": ".4f"}


def _sigmas(fit: Fit) -> dict[str, np.ndarray]:
    """Of each parameter's components."""
    ends = np.cumsum([6, *map(np.size, fit.parameters.values())])
    parts = np.split(np.sqrt(np.diagonal(fit.covariance)), ends)[1:-1]
    return dict(zip(fit.parameters, parts, strict=True))


def _parameters(fit: Fit, others: Collection[str]) -> Iterator[dict[str, Any]]:
    for name in (name for name in fit.parameters if name not in others):
        values, sigmas = fit.parameters[name], iter(_sigmas(fit)[name].tolist())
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


def residual_table(found: list[Series], epoch: Epoch) -> dict[str, np.ndarray]:
    def column(name: str) -> np.ndarray:
        return np.concatenate([np.resize(getattr(part, name), len(part.times)) for part in found])

    order = np.argsort(column("times"), kind="stable")
    table = {"epoch_utc": (epoch + column("times")).iso(digits=6)}
    table |= {name: column(name) for name in ("station", "quantity")}
    table |= {"residual": column("values"), "sigma": column("sigma"), "unit": column("unit")}
    table["rejected"] = np.where(column("rejected"), "yes", "no")
    return {name: values[order] for name, values in table.items()}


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


def summary_of(problem: Problem, fit: Fit, opm: io.Opm, found: list[Series]) -> dict[str, Any]:
    assert opm.covariance is not None
    summary = {
        "epoch_utc": opm.epoch.iso(digits=6),
        "frame": "GCRF",
        "forces": problem.forces,
        "observations": sum(len(part.times) for part in found),
        "rejected": sum(int(part.rejected.sum()) for part in found),
        "weighted_rms": fit.weighted_rms,
        "iterations": fit.iterations,
    }
    of_burns = {name for burn in problem.burns for name in burn.parameters}
    tables = {
        "parameters": list(_parameters(fit, of_burns)),
        "burns": list(burn_rows(fit.dynamics, problem.burns, _sigmas(fit))),
        "residuals": [_statistics(part) for part in sorted(found, key=lambda part: part.station)],
    }
    return summary | _orbit(opm.state, opm.covariance) | tables


def fleet_tables(summaries: Mapping[str, dict[str, Any]]) -> dict[str, Any]:
    """A row for each object, in place of a page."""
    figures = "observations", "rejected", "weighted_rms"
    sigmas = [f"sigma_{key}" for key in _SIGMAS[:3]]
    tables = {
        "fits": [
            {"object": name}
            | {key: own[key] for key in figures}
            | {key: own["uncertainty"][0][key] for key in sigmas}
            for name, own in summaries.items()
        ]
    }
    for key in ("parameters", "burns"):
        tables[key] = [{"object": name} | x for name, own in summaries.items() for x in own[key]]
    return tables
