"""Run ``jaxorbit propagate --covariance``."""

from pathlib import Path
from typing import Any

import numpy as np

from jaxorbit import estimation, io
from jaxorbit.cli import _orbits, _predicting
from jaxorbit.cli._job.model import Model
from jaxorbit.cli._job.planned import ROW

_CHUNK_STATES = 200_000  # each has some kB of derivatives


def first_covariances(source: io.Source, orbits: io.States) -> np.ndarray:
    """``(N, 6, 6)`` in the GCRF, of the states that were chosen from a file."""
    found = source.covariances()
    for key, name, row in zip(orbits.ids, orbits.names, orbits.properties[ROW], strict=True):
        if np.isnan(found[int(row)]).any():
            raise ValueError(
                f"{name or key or 'An object'} has no covariance at its first state. --covariance "
                "takes an OPM, OEM or OCM that has one, as `jaxorbit fit` writes."
            )
    return found


def predict(
    model: Model, orbits: io.States, covariances: np.ndarray, output: Path
) -> dict[str, Any]:
    """Write each object's OEM, and give what there is to report."""
    options, total = model.options, len(orbits.ids)
    times = _predicting.times_ahead(options.duration, options.step)
    keys = [str(key or name) for key, name in zip(orbits.ids, orbits.names, strict=True)]
    files = list(io.file_for_each(output, keys))
    size = max(_CHUNK_STATES // len(times), 1)
    assert orbits.epoch is not None and model.epoch is not None
    for rows in np.split(np.arange(total), np.arange(size, total, size)):
        part: Any = _orbits.part(orbits, rows)
        dynamics, mass = model.dynamics(part)
        errors = _predicting.errors_of(
            dynamics, options.noise, options.drag_error, options.burn_error
        )
        _predicting.warn_of_optimism(errors, bool(len(model.jumps_within(times))))
        fleet = estimation.predict(
            dynamics,
            part.states,
            covariances[part.properties[ROW].astype(int)],
            times,
            name=part.names,
            designator=part.ids,
            mass=mass,
            start=part.epoch - model.epoch,
            **errors,
            **model.settings,
        )
        for row, segments in zip(rows, fleet, strict=True):
            if segments:
                io.write_oem(files[row], [segment.in_frame(model.frame) for segment in segments])
    return {
        "orbits": total,
        "outputs_each": len(times),
        "model": model.name,
        "epoch_utc": model.epoch.iso(),
        "frame": model.frame,
        "output": str(io.files_named(output, total)),
    }
