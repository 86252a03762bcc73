"""The observations, the first orbit and the forces that the options describe."""

import math
from typing import Any, NamedTuple

import numpy as np

from jaxorbit import ephemeris, estimation, forces, frames, io, models, sgp4
from jaxorbit._core.slips import warn_of_state
from jaxorbit._core.validate import choice
from jaxorbit.cli import _orbits
from jaxorbit.cli._fit.options import ESTIMATED, SIGMAS, Options
from jaxorbit.cli._job import options as flight
from jaxorbit.cli._job.model import Model
from jaxorbit.cli._options import fields, ignored, listed
from jaxorbit.constants import EARTH_MU
from jaxorbit.propagation import Dynamics
from jaxorbit.time import Epoch

_KINDS = {
    "range": ("Ranges", 1e-3),
    "range-rate": ("RangeRates", 1e-3),
    "az-el": ("AzEl", math.pi / 180),
    "ra-dec": ("RaDec", math.pi / 180),
    "position": ("Positions", 1e-3),
}
_SHARED = "degree field j2 drag space_weather solar_pressure mass area cd cr eop"
_NEEDS = {"cd": "drag", "cr": "solar_pressure"}
# Of once-a-revolution accelerations, only these are told apart from the state and from each other.
_ALONG, _ALONG_AND_ACROSS = (0.0, math.inf, 0.0), (0.0, math.inf, math.inf)


class Problem(NamedTuple):
    measurements: list[estimation.Measurements]
    span: Epoch  # the first and the last observation
    start: io.States
    dynamics: Dynamics
    mass: float | None
    parameters: dict[str, Any]
    forces: str


def _sigmas(given: list[str]) -> dict[str, float]:
    found = {}
    for pair in listed(given):
        name, sign, value = pair.partition("=")
        if not sign:
            raise ValueError(f"--sigma is {pair!r}; it takes {SIGMAS}.")
        kind, size = _KINDS[choice(name.replace("_", "-"), _KINDS, "--sigma")]
        found[kind] = size * fields(value, "--sigma", "number")[0]
    return found


def _measurements(options: Options) -> list[estimation.Measurements]:
    sigmas = _sigmas(options.sigma or [])
    sets = io.read_tracking(
        options.files,
        options.stations,
        sigma=sigmas,
        target=options.target,
        troposphere=options.troposphere,
        wavelength=None if options.wavelength is None else 1e-9 * options.wavelength,
        offset=None if options.offset is None else 1e-3 * options.offset,
        round_trip=options.round_trip,
        astrometric=options.astrometric,
        skip_bad=options.skip_bad,
    )
    for kind in set(sigmas) - {type(m).__name__ for m in sets}:
        ignored(["sigma"], f"on {kind}, of which the files have none")
    if options.astrometric is not None and not any(isinstance(m, estimation.RaDec) for m in sets):
        ignored(["astrometric"], "without right ascensions")
    return sets


def _one(epoch: Epoch, state: Any, name: str = "", key: str = "") -> io.States:
    labels = np.array([key]), np.array([name])
    return io.States(*labels, epoch + np.zeros(1), np.asarray(state)[None], "earth", {})


def _from_file(options: Options, first: Epoch) -> io.States:
    """An element set or an ephemeris gives its state at the first observation, or nearest to it."""
    source = io.Source(options.guess or "")
    orbits = _orbits.read(source, None)
    keys = [options.target] if options.target and len(_orbits.labels(orbits)[0]) > 1 else None
    orbits = _orbits.chosen(orbits, keys)
    ids, names = _orbits.labels(orbits)
    if len(ids) > 1 and not source.holds_ephemerides:
        raise ValueError(
            f"--guess has {len(ids)} orbits; leave one in it, or name it with --object."
        )
    if isinstance(orbits, sgp4.Catalog):
        _orbits.warn_of_age(orbits, first, 0.0)
        state = sgp4.propagate(orbits, [0.0], first).states[0, 0]
        return _one(first, frames.transform(state, "TEME", "GCRF", first), names[0], ids[0])
    if source.holds_ephemerides:
        segments, *others = _orbits.tracks(source, keys)
        if others:
            raise ValueError("--guess follows several objects; name one with --object.")
        times = (np.clip(first - own.epoch, *own.useable) + (own.epoch - first) for own in segments)
        nearest = first + min(times, key=abs)
        return _one(nearest, ephemeris.interpolate(segments, nearest), names[0], ids[0])
    return orbits._replace(
        epoch=_orbits.earth_start(orbits, None if orbits.epoch else options.epoch) + np.zeros(1)
    )


def _start(options: Options, sets: list[estimation.Measurements], first: Epoch) -> io.States:
    if options.guess and options.state:
        raise ValueError("Give the first orbit with --guess or with --state, not both.")
    if options.guess:
        return _from_file(options, first)
    if not options.state:
        ignored(["epoch"] if options.epoch else [], "without --state; --at dates the result")
        return _one(*estimation.first_orbit(sets))
    if not options.epoch:
        raise ValueError("--state needs its date; pass --epoch.")
    state = np.array(fields(options.state, "--state", "x,y,z,vx,vy,vz"))
    warn_of_state("--state", state, EARTH_MU)
    return _one(Epoch(options.epoch), state)


def _estimated(options: Options) -> list[str]:
    words = listed(options.estimate)
    names = [choice(word.replace("_", "-"), ESTIMATED, "--estimate") for word in words]
    for name, force in _NEEDS.items():
        if name in names and not getattr(options, force):
            raise ValueError(f"--estimate {name} needs --{force.replace('_', '-')}.")
    if {"empirical", "leak"} <= set(names):
        raise ValueError("--estimate takes empirical or leak, not both.")
    return names


def _parameters(names: list[str]) -> dict[str, Any]:
    parameters: dict[str, Any] = {key: math.inf for name in names for key in ESTIMATED[name]}
    if "empirical" in names:
        constant, *periodic = ESTIMATED["empirical"]
        parameters |= dict.fromkeys(periodic, _ALONG_AND_ACROSS) | {constant: _ALONG}
        if "cd" in names:  # which does the same
            del parameters[constant]
    return parameters


def _precise(dynamics: Dynamics, epoch: Epoch) -> list[Any]:
    terms: list[Any] = []
    for force in dynamics.forces:
        if isinstance(force, forces.Gravity):
            force = forces.Gravity(force.field.degree, field=force.field.with_mean_pole(epoch))
        elif isinstance(force, forces.SolarPressure):
            terms.append(forces.EarthRadiation(cr=force.cr, area=force.area))
        terms.append(force)
    return [*terms, forces.EarthTides(), forces.Relativity()]


def problem_of(options: Options) -> Problem:
    names = _estimated(options)
    sets = _measurements(options)
    zero = sets[0].times[0]
    seconds = np.concatenate([m.times - zero for m in sets])
    span = zero + np.array([seconds.min(), seconds.max()])
    start = _start(options, sets, span[0])
    assert start.epoch is not None
    epoch = start.epoch[0]
    shared = {name: getattr(options, name) for name in _SHARED.split()}
    bodies = None if options.third_body.lower() == "none" else [options.third_body]
    model = Model(flight.Options(**shared, third_body=bodies), start, epoch)
    dynamics, masses = model.dynamics(start)
    mass = None if masses is None else float(masses[0])
    for name, value in models.parameters(dynamics).items():
        if name.endswith((".cd", ".cr", ".area")):  # these have a row for each object
            dynamics = models.replace(dynamics, {name: value[0]})
    terms = _precise(dynamics, epoch) if options.precise else list(dynamics.forces)
    added = ["IERS tides", "relativity"] if options.precise else []
    if options.ocean_tides:
        terms.append(forces.OceanTides(io.read_ocean_tides(options.ocean_tides)))
        added.append("ocean tides")
    if {"empirical", "leak"} & set(names):
        terms.append(forces.Empirical(frame="RTN" if "empirical" in names else "inertial"))
    dynamics = Dynamics(*terms, epoch=epoch, eop=model.eop)
    described = ", ".join([model.name, *added])
    return Problem(sets, span, start, dynamics, mass, _parameters(names), described)
