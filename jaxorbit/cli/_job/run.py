"""Run ``jaxorbit propagate``."""

import time
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import numpy as np
from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress

import jaxorbit
from jaxorbit._core.backend.placement import is_cpu
from jaxorbit._core.backend.workers import in_job_of, watching
from jaxorbit._core.validate import count
from jaxorbit.cli import _orbits
from jaxorbit.cli._job import cluster, covariance, planned
from jaxorbit.cli._job.model import Model
from jaxorbit.cli._job.options import Options
from jaxorbit.cli._job.store import Store, fingerprint, resumable
from jaxorbit.cli._options import ignored, seconds, writable
from jaxorbit.cli._report import picture, report
from jaxorbit.cli._waiting import CompilerClock, device_summary
from jaxorbit.io import BYTES_A_STATE, Layout, Source, States, digests_of_reads
from jaxorbit.status import Status
from jaxorbit.time import Epoch

_CHUNK_STATES, _CHUNK_ORBITS = 1_000_000, 8192
_GPU_CHUNKS = 8  # of those in one that fills a GPU
_LISTED, _DRAWN = 10, 6
_COSMETIC = ("plot", "as_json", "coordinator")


def _fingerprint(options: Options, share: tuple[int, int], texts: Sequence[bytes] = ()) -> str:
    deciding = {name: value for name, value in vars(options).items() if name not in _COSMETIC}
    return fingerprint((deciding, share), texts, [options.file, options.ephemeris])


class _Input(NamedTuple):
    orbits: _orbits.Orbits  # those that were chosen
    epoch: Epoch | None
    burns: Sequence[Any] = ()  # with a row for every object in the file
    covariances: np.ndarray | None = None  # the same


def _with_extras(source: Source, options: Options) -> _Input:
    """For --maneuvers and --covariance."""
    plans = [message.maneuvers for message in source.plans()] if options.maneuvers else []
    every = source.states()
    every.properties[planned.ROW] = np.arange(len(every.ids), dtype=float)
    orbits: Any = _orbits.chosen(every, options.objects)
    epoch = _orbits.start_of(orbits, options.epoch)
    covariances = covariance.first_covariances(source, orbits) if options.covariance else None
    rows = set(orbits.properties[planned.ROW].tolist())
    plans = [plan if row in rows else () for row, plan in enumerate(plans)]
    if not (any(plans) and epoch):
        ignored(options.given("maneuvers"), "here, since the file plans none")
        return _Input(orbits, epoch, (), covariances)
    return _Input(
        orbits, epoch, planned.stacked_burns(every, plans, options.mass, epoch), covariances
    )


def _read(options: Options) -> _Input:
    extras = options.given("maneuvers", "covariance")
    if options.file:
        ignored(options.given("count"), "when a file is given")
        source = Source(
            options.file,
            center=options.center,
            skip_bad=options.skip_bad,
            flies_maneuvers=options.maneuvers,
        )
        if extras:
            found = _with_extras(source, options)
            _orbits.warn_of_first_states(source)
            return found
        orbits = _orbits.read(source, options.objects, options.checksums)
        _orbits.warn_of_first_states(source)
    elif extras:
        raise ValueError(f"--{extras[0]} needs a file, such as an OPM.")
    else:
        ignored(options.given("skip_bad", "checksums", "center"), "on the built-in constellation")
        orbits = _orbits.chosen(_orbits.constellation(options.count), options.objects)
    return _Input(orbits, _orbits.start_of(orbits, options.epoch))


def _warn_of_unflown(
    burns: Sequence[Any], orbits: Any, epoch: Epoch | None, duration: float
) -> None:
    if not (burns and epoch):
        return
    ends = np.r_[orbits.epoch - epoch, 0.0, duration]
    times = np.concatenate([np.ravel(t) for burn in burns for t in burn.switch_times()])
    if not ((times >= ends.min()) & (times <= ends.max())).any():
        ignored(["maneuvers"], "here, since none is within the flight; check their dates")


def _propagate(
    model: Model, orbits: _orbits.Orbits, layout: Layout, size: int, store: Store | None
) -> tuple[Any, Any, int]:
    """Every orbit's status and end time, and how many orbits an earlier run had done."""
    total = len(layout.ids)
    ends = []
    resumed = 0
    with Progress(
        *Progress.get_default_columns(), MofNCompleteColumn(), console=Console(stderr=True)
    ) as progress:
        task = progress.add_task("Propagating", total=total)
        for index, first in enumerate(range(0, total, size)):
            used = min(size, total - first)
            if store and store.has(index):
                results = store.load(index, "status", "end_time")
                resumed = resumed + used
            else:
                # The last chunk is filled out to the same shape, so that nothing compiles again.
                rows = np.minimum(first + np.arange(size), total - 1)
                results = {
                    name: x[:used]
                    for name, x in model.propagate(_orbits.part(orbits, rows), layout.times).items()
                }
                if store:
                    store.save(index, results)
            ends.append((results["status"], results["end_time"]))
            progress.advance(task, used)
    status, end_time = map(np.concatenate, zip(*ends, strict=True))
    return status, end_time, resumed


def _outcomes(layout: Layout, status: np.ndarray, end_time: np.ndarray) -> dict[str, Any]:
    def when(t: float) -> str | None:
        return (layout.epoch + t).iso(digits=0) if layout.epoch and np.isfinite(t) else None

    counts = zip(*np.unique(status, return_counts=True), strict=True)
    return {
        "statuses": [
            {"status": Status(s).name, "orbits": n, "meaning": Status(s).message} for s, n in counts
        ],
        "first_stopped": [
            {
                "id": layout.ids[k],
                "name": layout.names[k],
                "status": Status(status[k]).name,
                "stopped_after_s": end_time[k],
                "stopped_utc": when(end_time[k]),
            }
            for k in np.flatnonzero(status)[:_LISTED]
        ],
    }


def _draw(plot: Any, model: Model, orbits: _orbits.Orbits, duration: float) -> Any:
    """The first few orbits, flown again at a step that draws smoothly."""
    times = np.linspace(0, duration, 3000)
    drawn = _orbits.part(orbits, slice(_DRAWN))
    states = model.propagate(drawn, times)["states"]
    names = [name or key for key, name in zip(*_orbits.labels(drawn), strict=True)]
    if model.center == "earth" and model.epoch:
        return plot.ground_track(states, model.epoch + times, frame=model.frame, names=names)
    return plot.orbit_3d(states, radius=jaxorbit.constants.body(model.center).radius, names=names)


def run(options: Options) -> None:
    with digests_of_reads() as texts:
        _run(options, texts)


def _run(options: Options, texts: list[bytes]) -> None:
    duration = seconds(options.duration, "--duration")
    times = _orbits.grid(duration, seconds(options.step, "--step"))
    output = writable(options.output, options.file)
    if output and output.suffix.lower() not in BYTES_A_STATE:
        raise ValueError(f"The output must end in {', '.join(BYTES_A_STATE)}; got {output.name}.")
    if options.covariance and not (output and output.suffix.lower() == ".oem"):
        raise ValueError("--covariance writes an OEM; give -o a name that ends in .oem.")
    index, processes = cluster.join(options)
    orbits, epoch, burns, covariances = _read(options)
    total = len(_orbits.labels(orbits)[0])
    if total < processes:
        raise ValueError(f"There are {total} orbits for {processes} processes; start fewer.")
    if epoch is None and output and output.suffix.lower() in (".oem", ".czml"):
        raise ValueError("An OEM or CZML needs dates; give the date of the states with --epoch.")
    if processes > 1:
        orbits = _orbits.part(
            orbits, slice(total * index // processes, total * (index + 1) // processes)
        )
        output = output and output.with_stem(f"{output.stem}.part{index}")
    model = Model(options, orbits, epoch, burns)
    _warn_of_unflown(burns, orbits, epoch, duration)
    if covariances is not None and output and isinstance(orbits, States):
        report(covariance.predict(model, orbits, covariances, output), options.as_json)
        picture(options.plot, lambda plot: _draw(plot, model, orbits, duration))
        return
    if output and output.suffix.lower() == ".czml":
        _orbits.require_earth(model.center)
    if epoch:
        _orbits.warn_of_age(orbits, epoch, 0.0 if model.numerical else duration)
    jumps = model.jumps_within(times)
    is_mean = model.numerical and options.formulation.lower() == "averaged"
    labels = _orbits.labels(orbits)
    layout = Layout(*labels, epoch, times, model.frame, model.center, jumps, is_mean)
    total = len(layout.ids)
    most = int(np.clip(_CHUNK_STATES // len(times), 1, _CHUNK_ORBITS))
    most *= 1 if is_cpu() else _GPU_CHUNKS * jax.local_device_count()
    chunks = -(-total // (most if options.chunk is None else count(options.chunk, "--chunk", 1)))
    size = -(-total // chunks)
    size += -size % jax.local_device_count()  # equal shares

    clock = CompilerClock()
    with resumable(output, lambda: _fingerprint(options, (index, processes), texts)) as store:
        if store:
            store.check_room(total * len(times))
        with watching(clock), in_job_of(total):
            began = time.perf_counter()
            status, end_time, resumed = _propagate(model, orbits, layout, size, store)
            elapsed = time.perf_counter() - began
        written = store and store.finish(layout, -(-total // size))
    summary = {
        "orbits": total,
        "outputs_each": len(times),
        "model": model.name,
        "epoch_utc": epoch and epoch.iso(),
        "frame": model.frame,
        "states": "mean, not osculating" if is_mean else None,
        "device": device_summary(),
        "compile_time_s": clock.seconds,
        "run_time_s": elapsed - clock.seconds,
        "resumed_orbits": resumed or None,
        "output": written or None,
    }
    report(summary | _outcomes(layout, status, end_time), options.as_json)
    picture(options.plot, lambda plot: _draw(plot, model, orbits, duration))
