"""One step towards the best transfer: the best one under linearised dynamics.

A damping keeps the nodes near their old places, and gaps between segments are allowed at the cost
of an augmented Lagrangian. That convex problem is solved in its dual, the gaps' multipliers. They
give the nodes and the thrust in closed form, and Newton's equations for them are block tridiagonal.
"""

from typing import NamedTuple

import numpy as np

from jaxorbit._core.math.tridiagonal import solve_tridiagonal
from jaxorbit.threebody._low_thrust.engine import Engine
from jaxorbit.threebody._low_thrust.problem import chosen
from jaxorbit.threebody._low_thrust.segments import SIZE, TIME, Arcs

_MOST_HALVINGS = 12
_ROUNDING = 1e-12  # of the dual's value
_SOLVED = 0.05  # the share of the promised gain that a step may leave undone


def times(matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    return np.einsum("...ij,...j->...i", matrices, vectors)


def _directions(*system: np.ndarray) -> np.ndarray:
    """A row that has diverged to a singular system gets none, and leaves the others theirs."""
    try:
        return solve_tridiagonal(*system)
    except np.linalg.LinAlgError:
        if len(system[0]) == 1:
            return np.zeros_like(system[-1])
    rows = zip(*(part[:, None] for part in system), strict=True)
    return np.concatenate([_directions(*row) for row in rows])


class Step(NamedTuple):
    prices: np.ndarray  # (rows, segments, SIZE)
    pulls: np.ndarray  # (rows, segments + 1, SIZE) the Lagrangian's gradient by the nodes
    changes: np.ndarray  # of the nodes
    primers: np.ndarray
    slope: np.ndarray  # of the dual, by the prices
    value: np.ndarray  # (rows,) of the dual


class Convex(NamedTuple):
    arcs: Arcs
    gaps: np.ndarray  # (rows, segments, SIZE) each segment's end, less the next node
    thrust: np.ndarray  # (rows, segments, 3) with which they were flown
    durations: np.ndarray  # (rows, segments)
    engine: Engine
    running: np.ndarray  # (rows, segments) the cost in a unit of time
    gradient: np.ndarray  # (rows, segments + 1, SIZE) of other costs, by the nodes
    freedom: np.ndarray  # (rows, segments + 1, SIZE, SIZE) the inverse of the damping
    room: np.ndarray  # (rows, 2) the limits on the change of the last time
    expected: np.ndarray  # the augmented Lagrangian's multipliers
    slack: np.ndarray  # (rows, segments, SIZE) the inverse of its penalty

    def step(self, prices: np.ndarray) -> Step:
        # A segment that lasts longer costs more, which acts as a price on its last time.
        full = prices.copy()
        full[..., TIME] += self.running
        pulls = self.gradient.copy()
        pulls[:, :-1] += times(self.arcs.by_node.mT, full)
        pulls[:, :-1, TIME] -= self.running
        pulls[:, 1:] -= prices
        changes = -times(self.freedom, pulls)
        wanted = changes[:, -1, TIME].copy()
        changes[:, -1, TIME] = np.clip(wanted, *self.room.T)
        primers = -times(self.arcs.by_thrust.mT, full) / self.durations[..., None]
        thrust, gain, _, _ = self.engine.response(primers)
        gaps = self.gaps + times(self.arcs.by_node, changes[:, :-1]) - changes[:, 1:]
        gaps += times(self.arcs.by_thrust, thrust - self.thrust)
        shift = prices - self.expected
        value = np.sum(prices * self.gaps - self.slack * shift**2 / 2, axis=(1, 2))
        value += np.sum(self.durations * (np.sum(primers * self.thrust, axis=-1) - gain), axis=1)
        value += np.sum(pulls * changes, axis=(1, 2)) / 2
        held = changes[:, -1, TIME]
        value += held * (held - wanted) / (2 * self.freedom[:, -1, TIME, TIME])
        return Step(prices, pulls, changes, primers, gaps - self.slack * shift, value)

    def undone(self, step: Step) -> np.ndarray:
        """The duality gap: how much the step's cost is over the dual's value."""
        return np.sum(step.slope**2 / (2 * self.slack), axis=(1, 2))

    def solved(self, prices: np.ndarray, merit: np.ndarray | float, most: int) -> Step:
        """By up to ``most`` Newton steps from ``prices``. ``merit`` is the cost of no step."""
        by_node, by_thrust = self.arcs[1:]
        carried = by_node @ self.freedom[:, :-1]
        steady = carried @ by_node.mT + self.freedom[:, 1:] + self.slack[..., None] * np.eye(SIZE)
        found, share = self.step(prices), np.ones(len(prices))
        for _ in range(most):
            is_solved = ~(self.undone(found) > _SOLVED * (merit - found.value))
            if is_solved.all():
                break
            slopes = self.engine.slopes(found.primers) / self.durations[..., None, None]
            diagonal = steady + by_thrust @ slopes @ by_thrust.mT
            is_held = np.any(found.changes[:, -1, TIME, None] == self.room, axis=1)
            diagonal[:, -1, TIME, TIME] -= is_held * self.freedom[:, -1, TIME, TIME]
            direction = _directions(diagonal, -carried[:, 1:].mT, found.slope)
            promised = np.sum(direction * found.slope, axis=(1, 2))
            start, is_done, share = found, np.zeros_like(is_solved), np.minimum(4 * share, 1.0)
            for _ in range(_MOST_HALVINGS):
                trial = self.step(start.prices + share[:, None, None] * direction)
                rises = trial.value >= start.value + 0.1 * share * promised
                # Near the top the value is lost in rounding, but the slope is not.
                flattens = abs(np.sum(direction * trial.slope, axis=(1, 2))) < 0.1 * promised
                is_better = ~is_done & (rises | (flattens & (promised < _ROUNDING)))
                found = chosen(is_better, trial, found)
                if (is_done := is_done | is_better | is_solved).all():
                    break
                share = np.where(is_done, share, share / 3)
        return found
