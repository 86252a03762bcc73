"""Cut each object's times into rows of one length, so that one program serves any number of times.

A program for just the number at hand is a quarter faster. It is compiled once that has been asked
for often enough to matter.
"""

import collections
from collections.abc import Sequence

import numpy as np
from jax import Array

from jaxorbit._core.backend.compile.executable import aligned
from jaxorbit._core.pieces import is_plain_call

ROW = 32  # times
_FEWEST_TIMES = 5  # a row with fewer would be nearly all padding
_ENOUGH_STATES = 10**7  # about a second of work
_states_asked: collections.Counter[int] = collections.Counter()


def suits(args: Sequence[Array]) -> bool:
    """Whether the kernel's arguments should be cut into rows. Each call counts against that."""
    count = args[2].shape[1]
    if count < _FEWEST_TIMES or not is_plain_call(args):
        return False
    _states_asked[count] += args[2].size
    return _states_asked[count] < _ENOUGH_STATES


def cut(args: Sequence[Array]) -> list[np.ndarray]:
    """The kernel's arguments with a lane for each row. The last time fills the last row."""
    key, elements, minutes = map(np.asarray, args)
    rows = -(-minutes.shape[1] // ROW)
    padded = np.pad(minutes, [(0, 0), (0, rows * ROW - minutes.shape[1])], mode="edge")
    return [key.repeat(rows), elements.repeat(rows, axis=0), padded.reshape(-1, ROW)]


def joined(states: Array, status: Array, minutes: Array) -> tuple[np.ndarray, np.ndarray]:
    """Each object's states and status. A failure in one row reaches into the others."""
    t = np.asarray(minutes)
    whole = aligned((*t.shape, 6))
    whole[...] = np.asarray(states).reshape(len(t), -1, 6)[:, : t.shape[1]]
    codes = np.asarray(status).reshape(len(t), -1)
    own = np.zeros(len(t))
    for k in np.flatnonzero(codes.any(axis=1)):
        is_lost = np.isnan(whole[k, :, 0])
        after = t[k].min(where=is_lost & (t[k] >= 0), initial=np.inf)
        before = t[k].max(where=is_lost & (t[k] <= 0), initial=-np.inf)
        whole[k, (t[k] >= after) | (t[k] <= before)] = np.nan
        own[k] = codes[k, np.where(is_lost, abs(t[k]), np.inf).argmin() // ROW]
    return whole, own
