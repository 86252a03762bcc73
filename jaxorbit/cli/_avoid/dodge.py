"""The burn, and the orbit after it.

The forces of the options give only the change that the burn makes. That is added to the states of
the messages and of our ephemeris, which know of more: the fitted drag, and other planned burns.
"""

import warnings
from typing import Any, NamedTuple

import numpy as np

from jaxorbit import conjunctions, estimation, forces, frames, io
from jaxorbit._core.validate import checked, warn
from jaxorbit.cli import _predicting, _spacecraft
from jaxorbit.cli._avoid.options import Options
from jaxorbit.cli._options import seconds
from jaxorbit.ephemeris import Samples
from jaxorbit.propagation import Dynamics, parameter_names, with_parameters
from jaxorbit.status import Status
from jaxorbit.time import Epoch

_LEADS = 25  # that are tried between the least and the most
_ROUNDS = 12  # of planning, each with the covariances that the last one's burn gives
_ALLOWANCE = 1.05  # on the variance of the burn's error, so that the rounds end under the limit
_STEP = 60.0  # s, of an orbit that is flown from a message
_NEAREST_ROW = 3.0  # s from the burn; a nearer row would spoil the interpolation
_SHORTEST = 1e-3  # s, of a segment
_MARGIN = 1e-2  # relative, under the limit, since the burn also moves the time of an encounter
_NO_ERROR = np.zeros((6, 6))


class Burn(NamedTuple):
    time: float  # from the first encounter
    dv: np.ndarray  # RTN
    state: np.ndarray  # just before it, on the orbit that the options' forces give


def _axes(states: np.ndarray) -> np.ndarray:
    return np.kron(np.eye(2), np.asarray(frames.rtn(states)))


def _moved(states: np.ndarray, coast: np.ndarray, dodged: np.ndarray) -> np.ndarray:
    """By as much on their own RTN axes as ``dodged`` is from ``coast`` on that one's."""
    change = _axes(states).mT @ _axes(coast) @ (dodged - coast)[..., None]
    return states + change[..., 0]


def _carried_over(covariance: np.ndarray, old: np.ndarray, new: np.ndarray) -> np.ndarray:
    """The same on the RTN axes of the ``new`` states as on those of the ``old``."""
    size = covariance.shape[-1]
    turn = (_axes(new).mT @ _axes(old))[..., :size, :size]
    return turn @ covariance @ turn.mT


def _is_sound(covariance: np.ndarray) -> bool:
    sigmas = np.sqrt(abs(np.diag(covariance)))
    return bool(sigmas.all() and np.linalg.eigvalsh(covariance / np.outer(sigmas, sigmas))[0] > 0)


class Planner:
    """Times count from the first encounter."""

    def __init__(self, options: Options, messages: list[io.Cdm]) -> None:
        self._options, self.messages = options, messages
        self._limit = checked(options.limit, "--limit", lambda x: (x > 0) & (x < 1), "from 0 to 1")
        self._burn_error = _predicting.share_of(options.burn_error, "--burn-error")
        self.epoch = messages[0].epoch
        self.times = np.array([float(message.epoch - self.epoch) for message in messages])
        orbit = _spacecraft.one_state(self.epoch, messages[0].first.state)
        self.model = _spacecraft.model_of(options, orbit, self.epoch)
        terms, self.mass = _spacecraft.forces_on(self.model, orbit)
        self._dynamics = Dynamics(*terms, epoch=self.epoch, eop=self.model.eop)

    def _with_burn(self, dv: Any = (0.0, 0.0, 0.0), time: float = 0.0) -> Dynamics:
        """Every flight has a burn, if only of nothing, so that all share one compiled program."""
        return self._dynamics.with_forces(forces.Impulse(dv, time, frame="RTN"))

    def _with_error(
        self, dynamics: Dynamics, state: Any, start: float, times: Any
    ) -> list[np.ndarray]:
        """The states, and the covariances that the burn's error gives them."""
        given: dict[str, Any] = {"start": start, "mass": self.mass, "burn_error": self._burn_error}
        found = estimation.linear_covariance(dynamics, state, _NO_ERROR, times, **given)
        if not found.ok:
            raise ValueError(f"Our orbit's flight failed. {Status(int(found.status)).message}")
        return [np.asarray(found.mean), np.asarray(found.covariance)]

    def _after(self, burn: Burn, times: np.ndarray, states: np.ndarray) -> list[np.ndarray]:
        """What the burn makes of our ``states``, and the covariances that its error adds."""
        coast = self._with_error(self._with_burn(time=burn.time), burn.state, burn.time, times)[0]
        dodged, added = self._with_error(
            self._with_burn(burn.dv, burn.time), burn.state, burn.time, times
        )
        moved = _moved(states, coast, dodged)
        return [moved, _carried_over(added, dodged, moved)]

    def burn_times(self, earliest: Epoch | None) -> np.ndarray:
        options = self._options
        if options.at:
            ends = np.array([Epoch(options.at) - self.epoch])
        else:
            ends = -np.array([seconds(word, "--lead") for word in options.lead.split(",")])
        if len(ends) > 2 or ends.max() >= 0:
            raise ValueError(
                f"The burn must come before {self.epoch.iso(digits=0)}. Give --at an earlier "
                "date, or --lead one or two positive times, as in 1h,6h."
            )
        first = ends.min() if earliest is None else max(ends.min(), earliest - self.epoch + 0.5)
        if first > ends.max():
            raise ValueError(
                f"--orbit begins only {-first / 3600:.2f} h before the encounter; burn later."
            )
        # On whole seconds, as a burn is commanded.
        fraction = (self.epoch - Epoch(self.epoch.iso(digits=0))) * (not options.at)
        times = np.linspace(first, ends.max(), _LEADS)
        return times if options.at else np.round(times + fraction) - fraction

    def _ours_after(self, burn: Burn | None, allowance: float = 1.0) -> list[io.CdmObject]:
        """At each encounter. The variance of the burn's error is multiplied by ``allowance``."""
        given = [message.first for message in self.messages]
        if burn is None:
            return given
        moved, added = self._after(burn, self.times, np.array([own.state for own in given]))
        found = []
        for own, state, more in zip(given, moved, added, strict=True):
            size = len(own.covariance)
            spread = (
                _carried_over(own.covariance, own.state, state) + allowance * more[:size, :size]
            )
            found.append(own._replace(state=state, covariance=spread))
        return found

    def risks(self, burn: Burn | None = None) -> conjunctions.Probability:
        """Of each encounter, after a burn or with none."""
        each = []
        for message, own in zip(self.messages, self._ours_after(burn), strict=True):
            pair = own.state, own.covariance, message.second.state, message.second.covariance
            each.append(conjunctions.probability(*pair, message.radius or 0))
        return conjunctions.Probability._make(map(np.array, zip(*each, strict=True)))

    def _cheapest(self, times: np.ndarray, shifts: np.ndarray, last: Burn | None) -> Burn:
        """With our covariances as the ``last`` plan would leave them."""
        encounters = []
        ours = self._ours_after(last, _ALLOWANCE)
        for message, time, shift, own in zip(self.messages, self.times, shifts, ours, strict=True):
            other = message.second.state + shift, message.second.covariance
            given = time, *other, own.covariance, message.radius or 0
            encounters.append(conjunctions.Encounter(*given))
        with warnings.catch_warnings():
            # It would count each time of burn, and ``risks`` says the same.
            warnings.filterwarnings("ignore", ".*not positive definite")
            plans = conjunctions.avoid(
                self._dynamics,
                self.messages[0].first.state,
                encounters,
                times,
                limit=self._limit * (1 - _MARGIN),
                mass=self.mass,
                along_track=self._options.along_track,
            )
        if not np.any(plans.ok):
            raise ValueError(
                "No burn at those times meets the limit. Try another --lead, a higher --limit or a "
                f"lower --burn-error. {Status(int(plans.status[0])).message}"
            )
        best = int(np.nanargmin(plans.delta_v))
        return Burn(float(times[best]), *(np.asarray(x)[best] for x in (plans.dv, plans.state)))

    def plan(self, times: np.ndarray) -> tuple[Burn, conjunctions.Probability]:
        ours = np.array([message.first.state for message in self.messages])
        # The other objects move by what this flight differs from our own state at each encounter.
        shifts = self._with_error(self._with_burn(), ours[0], 0.0, self.times)[0] - ours
        burn = None
        for _ in range(_ROUNDS):
            burn = self._cheapest(times, shifts, burn)
            if ((after := self.risks(burn)).value <= self._limit).all():
                break
            times = np.full_like(times, burn.time)
        else:
            warn(
                "The plan does not quite reach the limit. Try another --lead, or less --burn-error."
            )
        assert burn is not None
        return burn, after

    def flown(self, messages: list[io.Cdm], is_ours: bool, span: Any) -> list[Samples]:
        """One object of some messages, at each time from the nearest of them."""
        times = np.array([message.epoch - self.epoch for message in messages])
        ends = np.r_[span[0], (times[1:] + times[:-1]) / 2, span[1]]
        parts = zip(messages, ends, ends[1:], strict=False)
        flights = [self._flown_from(x, is_ours, a, b) for x, a, b in parts if b - a > _SHORTEST]
        return [x._with(name=flights[0].name, designator=flights[0].designator) for x in flights]

    def _flown_from(self, message: io.Cdm, is_ours: bool, first: float, last: float) -> Samples:
        """One object of a message. The other's surface is unknown, so it feels only gravity."""
        item, dynamics = (message.first if is_ours else message.second), self._with_burn(time=first)
        surfaces = [name for name in parameter_names(dynamics) if name.endswith((".cd", ".cr"))]
        dynamics = with_parameters(dynamics, dict.fromkeys(surfaces * (not is_ours), np.zeros(())))
        is_whole = item.covariance.shape == _NO_ERROR.shape and _is_sound(item.covariance)
        times = np.linspace(first, last, int((last - first) / _STEP) + 2)
        given: dict[str, Any] = {"start": message.epoch, "mass": self.mass, "burn_error": 0.0}
        spread = item.covariance if is_whole else _NO_ERROR
        found = estimation.linear_covariance(dynamics, item.state, spread, times, **given)
        kept = np.isfinite(np.asarray(found.mean)[:, 0])
        covariance = np.asarray(found.covariance)[kept] if is_whole else None
        labels: dict[str, Any] = {"name": item.name, "designator": item.designator}
        states = np.asarray(found.mean)[kept]
        return Samples(self.epoch, times[kept], states, covariance=covariance, **labels)

    def _resampled(self, segment: Samples, times: np.ndarray, burn: Burn | None) -> Samples:
        own = times + (self.epoch - segment.epoch)
        old = np.asarray(segment.at(own))
        states, added = self._after(burn, times, old) if burn else (old, 0 * _axes(old))
        labels: dict[str, Any] = {"name": segment.name, "designator": segment.designator}
        moved = Samples(self.epoch, times, states, **labels)
        if segment.covariance is None or not (known := segment._has_covariance(own)).any():
            return moved
        spread = np.asarray(segment.covariance_at(own[known]))
        spread = _carried_over(spread, old[known], states[known]) + added[known]
        return moved.with_covariance(spread, times[known])

    def new_orbit(self, segments: list[Samples], burn: Burn) -> tuple[list[Samples], list[Samples]]:
        """Our ephemeris before the burn, and after it."""
        sides: tuple[list[Samples], list[Samples]] = [], []
        for segment in segments:
            lead = segment.epoch - self.epoch
            rows, (first, last) = (
                np.asarray(segment.times) + lead,
                np.asarray(segment.useable) + lead,
            )
            spans = (first, min(last, burn.time)), (max(first, burn.time), last)
            for side, (a, b), own in zip(sides, spans, (None, burn), strict=True):
                if b - a > _SHORTEST:
                    inner = rows[(rows > a + _NEAREST_ROW) & (rows < b - _NEAREST_ROW)]
                    side.append(self._resampled(segment, np.r_[a, inner, b], own))
        return sides
