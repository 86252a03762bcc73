"""Improve many paths at once, each with its own damping."""

from typing import Any, NamedTuple

import numpy as np

from jaxorbit.threebody._low_thrust.convex import Convex, Step
from jaxorbit.threebody._low_thrust.engine import Engine
from jaxorbit.threebody._low_thrust.problem import Paths, Problems, chosen, rows_of
from jaxorbit.threebody._low_thrust.segments import LENGTH, SIZE, TIME, Arcs, flown, sizes
from jaxorbit.threebody._low_thrust.surfaces import Surfaces

_DAMPING_RANGE = 1e-3, 1e6
_FRESH_DAMPING = 3.0  # the most with which a phase begins
_CLOSING_FACTOR = 4.0
_USABLE = 20.0  # times the mean acceleration
_OFF = 1e-4  # of a path's greatest throttle
_LEAST_PRICE, _LEAST_MASS = 0.2, 1e-3
_LENGTH_SLACK = 1e-3  # of the others'; it keeps all the segments of a path alike
_LONGEST_SEGMENT = 1.0  # in Sundman's time, for which the steps are still made shorter
_ENDS = [0, -1]


class Phase(NamedTuple):
    """How some iterations are made."""

    smoothing: float
    stiffness: float  # a gap acts as an extra engine with the true one's thrust over this
    closes: bool  # whether the multipliers are updated, so that the gaps close
    step: float  # the longest of the integrator, in Sundman's time
    newton_steps: int = 3


class _Point(NamedTuple):
    paths: Paths
    thrust: np.ndarray
    rates: np.ndarray  # of the two ends, by their phases
    arcs: Arcs


def durations_of(nodes: np.ndarray, arcs: Arcs) -> np.ndarray:
    return arcs.ends[..., TIME] - nodes[:, :-1, TIME]


class Descent:
    def __init__(self, problems: Problems, paths: Paths) -> None:
        self.problems, self.paths = problems, paths
        most = problems.thrust[:, None] + np.zeros(paths.primers.shape[:2])
        self.engine = Engine(most, np.ones_like(most), 1.0)
        self.thrust = self.engine.response(paths.primers).thrust
        self.rates = problems.ends_at(paths.phases)[1]
        self.may_burn = np.ones(most.shape, bool)
        self.arcs: Any = None  # until a phase begins
        self.gain = np.full(len(most), np.inf)  # that the last step promised

    def keep(self, rows: np.ndarray) -> None:
        most, price, smoothing = self.engine
        self.engine = Engine(most[rows], price[rows], smoothing)
        for name in ("problems", "paths", "thrust", "rates", "arcs", "may_burn", "gain"):
            setattr(self, name, rows_of(getattr(self, name), rows))

    def _flown(self, nodes: np.ndarray, thrust: np.ndarray, phase: Phase) -> Arcs:
        length = np.fmin(np.exp(self.paths.nodes[:, 0, LENGTH]), _LONGEST_SEGMENT).max()
        steps = max(np.ceil(length / phase.step), 1)
        return flown(nodes[:, :-1], thrust, self.problems.ratio[:, None], int(steps))

    def _sizes(self, nodes: np.ndarray) -> np.ndarray:
        return sizes(nodes, self.problems.ratio[:, None], self.problems.durations[:, 1:])

    def _renew_engine(self, durations: np.ndarray, smoothing: float) -> None:
        """For the masses that the thrust has left."""
        exhaust = self.problems.exhaust[:, None]
        spent = np.linalg.norm(self.thrust, axis=-1) * durations
        masses = np.maximum(np.exp((spent - spent.cumsum(axis=1)) / exhaust), _LEAST_MASS)
        gains = self.engine.response(self.paths.primers).gain * durations
        later = gains.sum(axis=1, keepdims=True) - gains.cumsum(axis=1)
        price = 1 / (1 + later / exhaust)
        self.engine = Engine(
            self.may_burn * self.problems.thrust[:, None] / masses,
            np.maximum(price, _LEAST_PRICE),
            smoothing,
        )

    def _freedom(self, surfaces: Surfaces) -> tuple[np.ndarray, np.ndarray]:
        """The inverse of the damping: of the nodes, and of the two ends' phases."""
        nodes = self.paths.nodes
        scales = self._sizes(nodes)
        scales[..., TIME] = 1.0
        # The true curvature is about the primer times the speed, in a unit of Sundman's time.
        weights = self.paths.damping[:, None] * surfaces.speeds * np.exp(nodes[..., LENGTH])
        freedom = (scales**2 / weights[..., None])[..., None] * np.eye(SIZE)
        freedom[..., :3, :3] = surfaces.stiffened(nodes, freedom[..., :3, :3])
        # An end moves only along its orbit, if it has one.
        motion = np.sum((self.rates / scales[:, _ENDS, :6]) ** 2, axis=-1)
        by_phase = np.where(motion > 0, 1 / (weights[:, _ENDS] * motion), 0.0)
        outer = self.rates[..., :, None] * self.rates[..., None, :]
        freedom[:, _ENDS, :6, :6] = by_phase[..., None, None] * outer
        freedom[:, 0, TIME, TIME] = 0.0
        return freedom, by_phase

    def _slack(self, durations: np.ndarray, phase: Phase) -> np.ndarray:
        """The inverse of the penalty on the gaps."""
        thrust, scales = self.problems.thrust, self._sizes(self.paths.nodes[:, 1:])
        # Of a very strong engine, only the part that the transfer could use is counted.
        usable = _USABLE * (self.delta_v() + self.gaps()) / self.problems.durations[:, 1]
        acceleration = np.clip(usable, _OFF * thrust, thrust) / phase.stiffness
        slack = (scales / scales[..., 3:4]) ** 2 * (acceleration[:, None] * durations)[..., None]
        slack[..., LENGTH] *= _LENGTH_SLACK
        return slack

    def _convex(self, phase: Phase) -> tuple[Convex, Surfaces, np.ndarray]:
        """With the penalty that it holds, and the freedom of the phases."""
        nodes = self.paths.nodes
        durations = durations_of(nodes, self.arcs)
        self._renew_engine(durations, phase.smoothing)
        surfaces = Surfaces(self.problems, self._sizes(nodes)[..., 3])
        freedom, by_phase = self._freedom(surfaces)
        convex = Convex(
            arcs=self.arcs,
            gaps=self.arcs.ends - nodes[:, 1:],
            thrust=self.thrust,
            durations=durations,
            engine=self.engine,
            running=self.engine.cost(self.paths.primers),
            gradient=surfaces.gradient(nodes),
            freedom=freedom,
            room=self.problems.durations - nodes[:, -1, TIME, None],
            expected=self.paths.prices * phase.closes,
            slack=self._slack(durations, phase),
        )
        return convex, surfaces, by_phase

    def _merit(self, convex: Convex, surfaces: Surfaces, point: _Point) -> np.ndarray:
        """A change in the engine since the point was flown is made up to first order."""
        paths, thrust, _, arcs = point
        change = self.engine.response(paths.primers).thrust - thrust
        gaps = arcs.ends - paths.nodes[:, 1:] + (arcs.by_thrust @ change[..., None])[..., 0]
        merit = np.sum(gaps * (convex.expected + gaps / (2 * convex.slack)), axis=(1, 2))
        merit += np.sum(self.engine.cost(paths.primers) * durations_of(paths.nodes, arcs), axis=1)
        return merit + surfaces.cost(paths.nodes)

    def _tried(self, convex: Convex, step: Step, by_phase: np.ndarray, phase: Phase) -> _Point:
        paths = self.paths
        phases = paths.phases - by_phase * np.sum(step.pulls[:, _ENDS, :6] * self.rates, axis=-1)
        nodes = paths.nodes + step.changes
        nodes[:, _ENDS, :6], rates = self.problems.ends_at(phases)
        thrust = convex.engine.response(step.primers).thrust
        trial = Paths(nodes, step.primers, phases, step.prices, paths.damping)
        return _Point(trial, thrust, rates, self._flown(nodes, thrust, phase))

    def _move(self, is_better: np.ndarray, trial: _Point, factor: Any) -> None:
        """``factor`` is on the damping."""
        is_better = is_better & np.isfinite(trial.arcs.by_node.sum(axis=(1, 2, 3)))
        paths, self.thrust, self.rates, self.arcs = chosen(is_better, trial, self._point)
        self.paths = paths._replace(damping=np.clip(paths.damping * factor, *_DAMPING_RANGE))

    @property
    def _point(self) -> _Point:
        return _Point(self.paths, self.thrust, self.rates, self.arcs)

    def begin(self, phase: Phase) -> None:
        self.arcs = self._flown(self.paths.nodes, self.thrust, phase)
        self.paths = self.paths._replace(damping=np.minimum(self.paths.damping, _FRESH_DAMPING))

    def step(self, phase: Phase) -> None:
        convex, surfaces, by_phase = self._convex(phase)
        before = self._merit(convex, surfaces, self._point)
        promising = before - surfaces.cost(self.paths.nodes)
        step = convex.solved(self.paths.prices, promising, phase.newton_steps)
        trial = self._tried(convex, step, by_phase, phase)
        self.gain, gained = promising - step.value, before - self._merit(convex, surfaces, trial)
        share = gained / np.maximum(self.gain, 1e-300)
        factor = np.select([share > 0.7, share > 0.3, gained > 0], [0.5, 1.0, 1.5], 3.0)
        # A step that fails for an unfinished dual is not too long, and its prices are kept.
        is_unfinished = (gained <= 0) & (convex.undone(step) > np.maximum(self.gain, -gained / 2))
        self._move(gained > 0, trial, np.where(is_unfinished, 1.0, factor))
        self.paths.prices[is_unfinished] = step.prices[is_unfinished]

    def close(self, phase: Phase) -> None:
        """A step with ever more damping, so that in the end it only closes the gaps."""
        convex, _, by_phase = self._convex(phase)
        step = convex.solved(self.paths.prices, -np.inf, phase.newton_steps)
        trial = self._tried(convex, step, by_phase, phase)
        self._move(self._gaps(trial) < self.gaps(), trial, _CLOSING_FACTOR)
        self.paths = self.paths._replace(prices=step.prices)

    def fix_coasts(self) -> None:
        """Where the throttle is nearly off, it is off from now on."""
        throttle = np.linalg.norm(self.thrust, axis=-1) / self.engine.most
        self.may_burn = throttle > _OFF * throttle.max(axis=1, keepdims=True)
        self.thrust = self.thrust * self.may_burn[..., None]

    def halve_segments(self, phase: Phase) -> None:
        nodes = self.paths.nodes.copy()
        nodes[..., LENGTH] -= np.log(2)
        nodes = np.insert(
            nodes, np.arange(1, nodes.shape[1]), self._flown(nodes, self.thrust, phase).ends, axis=1
        )
        parts = self.paths.primers, self.paths.prices, self.thrust, self.may_burn, *self.engine[:2]
        primers, prices, self.thrust, self.may_burn, most, price = (x.repeat(2, 1) for x in parts)
        self.paths = self.paths._replace(nodes=nodes, primers=primers, prices=prices)
        self.engine = Engine(most, price, self.engine.smoothing)

    def delta_v(self) -> np.ndarray:
        durations = durations_of(self.paths.nodes, self.arcs)
        return np.sum(np.linalg.norm(self.thrust, axis=-1) * durations, axis=1)

    def gaps(self) -> np.ndarray:
        """Their sum, as the delta-v that would close them."""
        return self._gaps(self._point)

    def _gaps(self, point: _Point) -> np.ndarray:
        nodes = point.paths.nodes[:, 1:]
        scales = self._sizes(nodes)
        gaps = (point.arcs.ends - nodes) * scales[..., 3:4] / scales
        return np.linalg.norm(gaps[..., :LENGTH], axis=-1).sum(axis=1)
