"""Transfer problems, and the paths that are tried for them. Each array has one row for each."""

from typing import Any, NamedTuple, cast

import jax
import numpy as np

from jaxorbit.threebody._flight import acceleration, propagate

TIGHT = 1e-13  # the tolerance of the flights that a result rests on


class Problems(NamedTuple):
    ends: np.ndarray  # (rows, 2, 6) the first and the last state
    periods: np.ndarray  # (rows, 2) of their orbits; 0 for a state that is to be met itself
    ratio: np.ndarray
    thrust: np.ndarray  # over the first mass
    exhaust: np.ndarray
    durations: np.ndarray  # (rows, 2) the least and the most
    radii: np.ndarray  # (rows, 2)

    def ends_at(self, phases: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The states ``(rows, 2, 6)`` so many periods along the two orbits, and their rates."""
        if not self.periods.any():
            return self.ends, np.zeros_like(self.ends)
        # The nearer way round magnifies an unstable orbit's error less.
        times = (phases - np.round(phases)) * self.periods
        # A power of two of flights at a time share a few programs.
        rows = np.resize(np.arange(len(times)), max(64, 2 ** int(np.ceil(np.log2(len(times))))))
        path = propagate(self.ends[rows], times[rows, :, None], self.ratio[rows, None], rtol=TIGHT)
        states = np.asarray(path.states)[: len(times), :, 0]
        pulls = np.stack(acceleration(cast(Any, states.T), self.ratio)).T
        return states, np.concatenate([states[..., 3:], pulls], axis=-1) * self.periods[..., None]


class Paths(NamedTuple):
    nodes: np.ndarray  # (rows, segments + 1, SIZE)
    primers: np.ndarray  # (rows, segments, 3), which give the thrust
    phases: np.ndarray  # (rows, 2) of the ends, in periods
    prices: np.ndarray  # (rows, segments, SIZE) the multipliers of the gaps between segments
    damping: np.ndarray


def rows_of(tree: Any, rows: Any) -> Any:
    return jax.tree.map(lambda part: part[rows], tree)


def chosen(is_first: np.ndarray, first: Any, second: Any) -> Any:
    """Row by row."""
    return jax.tree.map(
        lambda a, b: np.where(is_first.reshape(-1, *[1] * (a.ndim - 1)), a, b), first, second
    )
