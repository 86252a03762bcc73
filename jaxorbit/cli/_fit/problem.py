"""The observations, the first orbit and the forces that the options describe."""

import math
from typing import Any, NamedTuple

import numpy as np

from jaxorbit import ephemeris, estimation, forces, frames, io, sgp4
from jaxorbit._core.slips import warn_of_state
from jaxorbit._core.validate import choice, warn
from jaxorbit.cli import _orbits
from jaxorbit.cli._fit.burns import (
    REACH,
    Burn,
    burn_sigmas,
    is_plain_impulse,
    plans_of,
    priors_of,
    with_burns,
)
from jaxorbit.cli._fit.options import ESTIMATED, SIGMAS, Options
from jaxorbit.cli._job.model import Model
from jaxorbit.cli._options import fields, ignored, listed
from jaxorbit.cli._spacecraft import forces_on, model_of, one_state
from jaxorbit.constants import EARTH_MU
from jaxorbit.propagation import Dynamics, propagate
from jaxorbit.time import Epoch

_KINDS = {
    "range": ("Ranges", 1e-3),
    "range-rate": ("RangeRates", 1e-3),
    "az-el": ("AzEl", math.pi / 180),
    "ra-dec": ("RaDec", math.pi / 180),
    "position": ("Positions", 1e-3),
}
_NEEDS = {"cd": "drag", "cr": "solar_pressure"}
# Of once-a-revolution accelerations, only these are told apart from the state and from each other.
_ALONG, _ALONG_AND_ACROSS = (0.0, math.inf, 0.0), (0.0, math.inf, math.inf)


class Problem(NamedTuple):
    """One object's fit. Its dynamics count from an epoch that the whole fleet shares."""

    target: str  # as the files of observations call it
    labels: tuple[str, str]  # the name and the designator
    measurements: list[estimation.Measurements]
    span: Epoch  # the first and the last observation
    date: Epoch  # of the state
    state: np.ndarray
    dynamics: Dynamics
    mass: float | None
    parameters: dict[str, Any]
    burns: list[Burn]
    forces: str

    @property
    def epoch(self) -> Epoch:
        assert self.dynamics.epoch is not None
        return self.dynamics.epoch


def _sigmas(given: list[str]) -> dict[str, float]:
    found = {}
    for pair in listed(given):
        name, sign, value = pair.partition("=")
        if not sign:
            raise ValueError(f"--sigma is {pair!r}; it takes {SIGMAS}.")
        kind, size = _KINDS[choice(name.replace("_", "-"), _KINDS, "--sigma")]
        found[kind] = size * fields(value, "--sigma", "number")[0]
    return found


def _measurements(options: Options) -> dict[str, list[estimation.Measurements]]:
    sigmas = _sigmas(options.sigma or [])
    fleet = io.read_fleet(
        options.files,
        options.stations,
        sigma=sigmas,
        targets=options.targets,
        troposphere=options.troposphere,
        wavelength=None if options.wavelength is None else 1e-9 * options.wavelength,
        offset=None if options.offset is None else 1e-3 * options.offset,
        round_trip=options.round_trip,
        astrometric=options.astrometric,
        skip_bad=options.skip_bad,
    )
    sets = [m for own in fleet.values() for m in own]
    for kind in set(sigmas) - {type(m).__name__ for m in sets}:
        ignored(["sigma"], f"on {kind}, of which the files have none")
    if options.astrometric is not None and not any(isinstance(m, estimation.RaDec) for m in sets):
        ignored(["astrometric"], "without right ascensions")
    return fleet


def _from_file(options: Options, source: io.Source, key: str, first: Epoch) -> io.States:
    """An element set or an ephemeris gives its state at the first observation, or nearest to it."""
    keys = [key] if key else None
    orbits = _orbits.read(source, keys)
    ids, names = _orbits.labels(orbits)
    if len(ids) > 1 and not source.holds_ephemerides:
        raise ValueError(
            f"--guess has {len(ids)} orbits; leave one in it, or name it with --object."
        )
    if isinstance(orbits, sgp4.Catalog):
        _orbits.warn_of_age(orbits, first, 0.0)
        state = sgp4.propagate(orbits, [0.0], first).states[0, 0]
        return one_state(first, frames.transform(state, "TEME", "GCRF", first), names[0], ids[0])
    if source.holds_ephemerides:
        segments, *others = _orbits.tracks(source, keys)
        if others:
            raise ValueError("--guess follows several objects; name one with --object.")
        times = (np.clip(first - own.epoch, *own.useable) + (own.epoch - first) for own in segments)
        nearest = first + min(times, key=abs)
        return one_state(nearest, ephemeris.interpolate(segments, nearest), names[0], ids[0])
    return orbits._replace(
        epoch=_orbits.earth_start(orbits, None if orbits.epoch else options.epoch) + np.zeros(1)
    )


def _given_state(options: Options) -> io.States | None:
    if options.guess and options.state:
        raise ValueError("Give the first orbit with --guess or with --state, not both.")
    if not options.state:
        if options.epoch and not options.guess:
            ignored(["epoch"], "without --state; --at dates the result")
        return None
    if not options.epoch:
        raise ValueError("--state needs its date; pass --epoch.")
    state = np.array(fields(options.state, "--state", "x,y,z,vx,vy,vz"))
    warn_of_state("--state", state, EARTH_MU)
    return one_state(Epoch(options.epoch), state)


def _first_orbit(
    sets: list[estimation.Measurements], plan: list[io.Maneuver], reach: float
) -> io.States:
    """It must stay on one side of each burn, whose time may move by ``reach`` seconds."""
    epoch, state = estimation.first_orbit(sets)
    date = epoch
    for burn in reversed(plan):
        if burn.ignition - reach < date < burn.ignition + (burn.duration + reach):
            date = burn.ignition - reach
    if date is not epoch:
        state = propagate(Dynamics(forces.Zonal()), state, date - epoch).states
    return one_state(date, state)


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


def _precise(given: list[Any], epoch: Epoch) -> list[Any]:
    terms: list[Any] = []
    for force in given:
        if isinstance(force, forces.Gravity):
            force = forces.Gravity(force.field.degree, field=force.field.with_mean_pole(epoch))
        elif isinstance(force, forces.SolarPressure):
            terms.append(forces.EarthRadiation(cr=force.cr, area=force.area))
        terms.append(force)
    return [*terms, forces.EarthTides(), forces.Relativity()]


class Fleet:
    """The objects that the files track, and what their fits have in common."""

    def __init__(self, options: Options) -> None:
        self._options = options
        self._estimated = _estimated(options)
        self._sets = _measurements(options)
        self.names = list(self._sets)
        self._state = _given_state(options)
        if self._state and len(self.names) > 1:
            raise ValueError("--state is of one object; name it with --object, or use --guess.")
        flown = options.guess in (options.maneuvers or ())
        self._guess = options.guess and io.Source(options.guess, flies_maneuvers=flown)
        self._plans = plans_of(options, self.names)
        self._sigmas = burn_sigmas(options.burn_sigma)
        self._places = max(sum(map(is_plain_impulse, plan)) for plan in self._plans.values())
        self._tides = options.ocean_tides and io.read_ocean_tides(options.ocean_tides)
        self._model: Model | None = None
        self._epoch: Epoch | None = None

    def _start(self, name: str, first: Epoch) -> io.States:
        if self._state:
            return self._state
        if self._guess:
            if (
                len(self.names) == 1
                and len(_orbits.labels(_orbits.read(self._guess, None))[0]) == 1
            ):
                name = ""  # the two files may call the object differently
            try:
                return _from_file(self._options, self._guess, name, first)
            except LookupError:
                if len(self.names) == 1:
                    raise
                warn("--guess does not have this object, so its observations give a first orbit.")
        return _first_orbit(self._sets[name], self._plans[name], REACH * self._sigmas.time)

    def _dynamics(self, start: io.States, epoch: Epoch) -> tuple[Dynamics, float | None, str]:
        options, has_burns = self._options, any(self._plans.values())
        if self._model is None:
            self._model = model_of(options, start, epoch, has_burns)
        terms, mass = forces_on(self._model, start)
        if mass is None and has_burns:
            own = start.properties.get("mass", [np.nan])[0]
            mass = options.mass if np.isnan(own) else float(own)
        terms = _precise(terms, epoch) if options.precise else terms
        added = ["IERS tides", "relativity"] if options.precise else []
        if self._tides:
            terms.append(forces.OceanTides(self._tides))
            added.append("ocean tides")
        if {"empirical", "leak"} & set(self._estimated):
            axes = "RTN" if "empirical" in self._estimated else "inertial"
            terms.append(forces.Empirical(frame=axes))
        dynamics = Dynamics(*terms, epoch=epoch, eop=self._model.eop)
        return dynamics, mass, ", ".join([self._model.name, *added])

    def problem(self, name: str) -> Problem:
        if not (sets := self._sets[name]):
            raise ValueError("None of its observations can be used.")
        zero = sets[0].times[0]
        seconds = np.concatenate([m.times - zero for m in sets])
        span = zero + np.array([seconds.min(), seconds.max()])
        start = self._start(name, span[0])
        assert start.epoch is not None
        date = start.epoch[0]
        self._epoch = self._epoch or date
        dynamics, mass, described = self._dynamics(start, self._epoch)
        dynamics, burns = with_burns(dynamics, self._plans[name], self._places, span, date, mass)
        if mass is not None and not any(f.declared_needs().mass for f in dynamics.forces):
            mass = None
        parameters = _parameters(self._estimated) | priors_of(burns, self._sigmas)
        known, key = str(start.names[0]), str(start.ids[0])
        label = (name or known) if self._options.targets else (known or name)
        labels = label or key, key or label
        first = date, np.asarray(start.states[0])
        return Problem(
            name, labels, sets, span, *first, dynamics, mass, parameters, burns, described
        )
