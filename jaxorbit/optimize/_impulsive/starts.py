"""First guesses for a chain of impulses.

Each flies forwards from the start and backwards from the target with impulses of some simple kind,
and joins the two ends by the cheapest Lambert arc. The best of each group of many is a start, so
that the starts are both good and unlike each other.
"""

from typing import Any, NamedTuple

import numpy as np

from jaxorbit import elements, kepler, lambert
from jaxorbit._core.typing import Numbers
from jaxorbit.optimize._impulsive.chain import Chain, rtn_axes
from jaxorbit.optimize._targets import State

_GROUP = 64  # guesses, of which the best is a start
_ANGLES = ("raan", "argp", "nu")
_HORIZON = 3  # longest periods that a coast may last, if the flight has no end


class Starts(NamedTuple):
    x: np.ndarray  # (starts, variables)
    longest_coast: float


def _norm(vectors: Numbers) -> np.ndarray:
    return np.linalg.norm(vectors, axis=-1)


class _Sampler:
    def __init__(self, chain: Chain, groups: int, seed: int) -> None:
        self.chain = chain
        self.mu = float(chain.mu)
        self.groups = groups
        self.size = groups * _GROUP
        self.random = np.random.default_rng(seed)
        self.first = np.broadcast_to(chain.state, (self.size, 6))
        self.last = self._final_states()
        self.longest = max(self.period(self.first).max(), np.median(self.period(self.last)))

    def chance(self, share: float, *, by_group: bool = False) -> np.ndarray:
        if by_group:
            return np.repeat(self.random.random(self.groups) < share, _GROUP)
        return self.random.random(self.size) < share

    def uniform(self, low: Any = 0.0, high: Any = 1.0) -> np.ndarray:
        return low + (high - low) * self.random.random(self.size)

    def period(self, states: np.ndarray) -> np.ndarray:
        """For an open or nearly open orbit, that of a large ellipse through the same point."""
        radius = _norm(states[:, :3])
        inverse = np.maximum(2 / radius - _norm(states[:, 3:]) ** 2 / self.mu, 0.01 / radius)
        return 2 * np.pi / np.sqrt(self.mu * inverse**3)

    def coast(self, states: np.ndarray, duration: np.ndarray) -> np.ndarray:
        return np.asarray(kepler.propagate(states, duration, self.mu))

    def _final_states(self) -> np.ndarray:
        """States that come near to the targets, with whatever those leave free drawn by lot."""
        now = elements.from_state(self.chain.state, self.mu)
        orbit = {
            name: np.full(self.size, float(getattr(now, name)))
            for name in ("a", "e", "i", *_ANGLES)
        }
        for name, share in zip(_ANGLES, (0.1, 0.3, 1.0), strict=True):
            orbit[name] = np.where(self.chance(share), self.uniform(0, 2 * np.pi), orbit[name])
        for target in self.chain.targets:
            orbit = target._aimed(orbit, self.chain.radius)
        a, e = (np.broadcast_to(orbit.pop(name), self.size) for name in "ae")
        e = np.where((a > 0) == (e < 1), e, np.where(a > 0, 0.5, 1 - float(now.p) / a))
        reach = 0.9 * np.arccos(-1 / np.maximum(e, 1))
        orbit["nu"] = np.where(e < 1, orbit["nu"], self.uniform(-reach, reach))
        states = np.array(elements.to_state(elements.Classical(a, e, **orbit), self.mu))
        for target in self.chain.targets:
            if isinstance(target, State):
                states[:, : len(target.state)] = target.state
        return states

    def _wait(
        self, states: np.ndarray, sense: int, others: np.ndarray, room: np.ndarray
    ) -> np.ndarray:
        """A coast of under ``room``: to an apse, to a node on the other orbit, or for any time."""
        radial, ahead, normal = np.moveaxis(rtn_axes(np, states), 1, 0)
        r, v = states[:, :3], states[:, 3:]
        apse = np.cross(v, np.cross(r, v)) / self.mu - radial
        node = np.cross(normal, rtn_axes(np, others)[:, 2])
        line = (
            np.where(self.chance(0.5)[:, None], apse, node)
            * np.where(self.chance(0.5), 1, -1)[:, None]
        )

        def anomaly(direction: np.ndarray) -> np.ndarray:
            return np.arctan2((direction * ahead).sum(-1), (direction * radial).sum(-1))

        def mean(true: np.ndarray) -> np.ndarray:
            eccentric = np.arctan2(np.sqrt(1 - e * e) * np.sin(true), e + np.cos(true))
            return eccentric - e * np.sin(eccentric)

        e, now, period = np.minimum(_norm(apse), 0.999), -anomaly(apse), self.period(states)
        share = sense * (mean(now + anomaly(line)) - mean(now)) / (2 * np.pi) % 1
        turns = np.floor(self.uniform() * np.maximum(room / period - share + 1, 1))
        aimed = period * (share + np.where(self.chance(0.5), turns, 0))
        return np.where(self.chance(0.5) & (aimed < room), aimed, self.uniform() * room)

    def _kick(self, states: np.ndarray, others: np.ndarray, room: np.ndarray) -> np.ndarray:
        """Mostly along the velocity: a little, towards the other orbit, or far out and back."""
        radius, speed = _norm(states[:, :3]), _norm(states[:, 3:])
        own = np.cbrt(self.mu * (self.period(states) / (2 * np.pi)) ** 2)
        nudged = own * (1 + np.where(self.chance(0.5), 1, -1) * 10 ** self.uniform(-4, -0.4))
        reaching = own + self.uniform(0, 1.2) * ((radius + _norm(others[:, :3])) / 2 - own)
        looping = np.cbrt(self.mu * (self.uniform(0.1, 1.2) * room / np.pi) ** 2)
        axis = np.where(self.chance(0.5), nudged, reaching)
        axis = np.where(self.chance(0.2, by_group=True), looping, axis)
        change = np.sqrt(self.mu * np.maximum(2 / radius - 1 / axis, 0.02 / radius)) - speed
        askew = self.chance(0.5)[:, None] * self.random.normal(0, 0.3, (self.size, 3))
        return change[:, None] * (states[:, 3:] / speed[:, None] + askew)

    def _bridge(self, first: np.ndarray, last: np.ndarray, duration: np.ndarray) -> tuple[Any, Any]:
        """The velocities at the ends of the cheapest Lambert arc."""
        usual = np.floor(2 * duration / (self.period(first) + self.period(last)))
        revs = np.maximum(usual + np.array([-1, -1, 0, 0, 1, 1])[:, None], 0)
        pole = rtn_axes(np, first)[:, 2] + rtn_axes(np, last)[:, 2] + 1e-6
        long_period = np.arange(6)[:, None] % 2 == 1
        ends = first[:, :3], last[:, :3], np.maximum(duration, 1e-9 * self.longest), self.mu
        v1, v2, _ = map(np.asarray, lambert.solve(*ends, revs, True, long_period, pole))
        cost = _norm(v1 - first[:, 3:]) + _norm(last[:, 3:] - v2) * self.matches_velocity
        best = np.argmin(np.nan_to_num(cost, nan=np.inf), axis=0), np.arange(self.size)
        return v1[best], v2[best]

    @property
    def matches_velocity(self) -> bool:
        positions = [t for t in self.chain.targets if isinstance(t, State) and len(t.state) == 3]
        return self.chain.count > 1 and len(positions) < len(self.chain.targets)

    def _half(self, states: np.ndarray, sense: int, others: Any, kicks: Any, room: Any) -> Any:
        """Coasts and ``kicks`` impulses in turn from one end, and a last coast."""
        chain = self.chain
        coasts, dvs = np.zeros((chain.count + 1, self.size)), np.zeros((chain.count, self.size, 3))
        for k in range(int(kicks.max()) + 1):
            share = np.where(self.chance(0.5), 1.0, 1 / max(chain.count - 1, 1))
            limit = share * room if chain.span is not None else self.period(states)
            at_once = self.chance(0.5 if chain.span is not None or sense > 0 else 1.0) & (k == 0)
            coasts[k] = np.where(
                at_once | (k > kicks), 0.0, self._wait(states, sense, others, limit)
            )
            states = self.coast(states, sense * coasts[k])
            room = room - coasts[k] * (chain.span is not None)
            kick = (k < kicks)[:, None] * self._kick(states, others, room)
            kicked = np.hstack([states[:, :3], states[:, 3:] + kick])
            dvs[k] = sense * _in_rtn(states if sense > 0 else kicked, kick)
            states = kicked
        return states, room, coasts, dvs

    def guesses(self) -> tuple[np.ndarray, np.ndarray]:
        """Coasts ``(guesses, count + 1)`` and impulses ``(guesses, count, 3)``."""
        count, span = self.chain.count, self.chain.span
        room = np.full(self.size, self.longest if span is None else float(span))
        spare = max(count - 2, 0)
        ahead = np.repeat(self.random.integers(0, spare + 1, self.groups), _GROUP)
        first, room, coasts, dvs = self._half(self.first, 1, self.last, ahead, room)
        last, room, *back = self._half(self.last, -1, first, spare - ahead, room)
        if span is None:
            axis = (_norm(first[:, :3]) + _norm(last[:, :3])) / 2
            room = np.pi * np.sqrt(axis**3 / self.mu) * (1 + self.uniform(-0.95, 0.95) ** 3)
        v1, v2 = self._bridge(first, last, room)
        everyone = np.arange(self.size)
        if count > 1:
            coasts += back[0][::-1]
            dvs += back[1][::-1]
            arrival = _in_rtn(np.hstack([last[:, :3], v2]), last[:, 3:] - v2)
            dvs[ahead + 1, everyone] = arrival * self.matches_velocity
        coasts[ahead + 1, everyone] = room + (count == 1) * back[0][0]
        dvs[ahead, everyone] = _in_rtn(first, v1 - first[:, 3:])
        return coasts.T, dvs.swapaxes(0, 1)


def _in_rtn(states: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    return np.einsum("nij,nj->ni", rtn_axes(np, states), vectors)


def starts_for(chain: Chain, count: int, seed: int) -> Starts:
    sampler = _Sampler(chain, count, seed)
    with np.errstate(all="ignore"):
        coasts, dvs = sampler.guesses()
    x = np.hstack([coasts, dvs.reshape(len(dvs), -1)])
    costs = np.nan_to_num(_norm(dvs).sum(axis=1) + 0 * coasts.sum(axis=1), nan=np.inf)
    winners = costs.reshape(count, _GROUP).argmin(axis=1) + _GROUP * np.arange(count)
    return Starts(x[winners], _HORIZON * sampler.longest)
