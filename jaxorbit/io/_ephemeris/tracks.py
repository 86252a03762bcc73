"""From a file's rows of one object to ephemerides, checked against themselves."""

import itertools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxorbit import constants
from jaxorbit.ephemeris import Samples
from jaxorbit.io._text.reading import Text
from jaxorbit.time import Epoch

MEAN_NOTICE = (
    "it holds the mean states of an averaged flight, which lie some km from the true ones; "
    "jo.osculating_states converts them"
)
_WIDEST_ARC = 1.0  # rad; over more, a chord says little about the velocity
_MISFIT = 0.01  # allowed beyond the chord's own error; it leaves room for rounded dates
_MOST_CHORDS = 2000
_FASTEST = 1000.0  # km/s; above the speed of escape from the Sun's surface
_DERIVED_ERROR = 1e-5  # relative error at which velocities from positions earn a warning
_DERIVED_POINTS = 11


class Agreement(NamedTuple):
    """How the positions' own rate of change compares with the velocities."""

    ratio: float  # of the sizes; infinite if the velocities are zero
    holds: bool


def agreement(times: np.ndarray, states: np.ndarray, center: str) -> Agreement | None:
    """None if the rows are too far apart to tell."""
    first = np.arange(len(times) - 1)[:: len(times) // _MOST_CHORDS + 1]
    before = states[first]
    after = states[first + 1]
    steps = times[first + 1] - times[first]
    with np.errstate(all="ignore"):
        radius = np.linalg.norm([before[:, :3], after[:, :3]], axis=-1).min(axis=0)
        chord = (after[:, :3] - before[:, :3]) / steps[:, None]
        mean = (before[:, 3:] + after[:, 3:]) / 2
        speed = np.linalg.norm(chord, axis=1)
        # A row a revolution later would pass for a neighbour, were it not for gravity's time scale.
        mu = constants.BODIES.get(center, constants.BODIES["sun"]).mu
        arc = np.maximum(np.sqrt(mu / radius**3), speed / radius) * abs(steps)
        near = (arc < _WIDEST_ARC) & (arc > 0) & (speed > 1e-4 * np.sqrt(mu / radius))
        if not near.any():
            return None
        # Twice what the turn of the velocity explains, which need not be the orbit's own.
        turn = np.linalg.norm(after[:, 3:] - before[:, 3:], axis=1) / np.linalg.norm(mean, axis=1)
        allowed = _MISFIT + np.fmin(np.fmax(arc, turn), 2.0) ** 2 / 6
        misfit = np.linalg.norm(chord - mean, axis=1) / speed / allowed
        ratio = speed / np.linalg.norm(mean, axis=1)
    return Agreement(float(np.median(ratio[near])), bool(np.median(misfit[near]) < 1))


def _checked(text: Text, line: int, times: np.ndarray, states: np.ndarray, center: str) -> Any:
    """The states, or only their positions if the velocities are placeholders."""
    if states.shape[1] == 6 and len(times) > 1 and not states[:, 3:].any():
        if np.ptp(states[:, :3], axis=0).any():
            text.warn("the velocities are all zero, so they are derived from the positions", line)
            states = states[:, :3]
        return states
    if states.shape[1] == 3:
        return states
    found = agreement(times, states, center)
    thousandfold = found is not None and 500 < max(found.ratio, 1 / (found.ratio or 1)) < 2000
    if thousandfold or np.median(np.linalg.norm(states[:, 3:], axis=1)) > _FASTEST:
        raise text.error("the values look like metres where km and km/s are due", line)
    if found and not found.holds:
        text.warn(
            f"the positions do not move as the velocities say, but at {found.ratio:.4g} times "
            "their size; check the units and the frame",
            line,
        )
    return states


def _warn_if_coarse(text: Text, line: int, positions: np.ndarray) -> None:
    points = min(len(positions), _DERIVED_POINTS)
    with np.errstate(all="ignore"):
        chords = np.linalg.norm(np.diff(positions, axis=0), axis=1)
        arc = np.median(chords / np.linalg.norm(positions[1:], axis=1))
        if arc ** (points - 1) / points > _DERIVED_ERROR:
            text.warn(
                f"{len(positions)} positions this far apart give only rough velocities; "
                "use a file with velocities, or with more rows",
                line,
            )


def segments_of(
    text: Text,
    lines: np.ndarray,
    epochs: Epoch,
    states: np.ndarray,
    *,
    useable: Sequence[Epoch | None] = (None, None),
    **labels: Any,
) -> list[Samples]:
    """One ephemeris for each stretch between jumps, which are two states at one time.

    A row that repeats the one before it is dropped. ``labels`` are those of ``Samples``.
    """
    times = epochs - epochs[0]
    if (back := np.diff(times) < 0).any():
        raise text.error("this state is earlier than the one before it", lines[back.argmax() + 1])
    repeated = np.append(False, (np.diff(times) == 0) & (states[1:] == states[:-1]).all(axis=1))
    rows = np.flatnonzero(~repeated)
    jumps = np.flatnonzero(np.diff(times[rows]) == 0) + 1
    first, last = (
        default if end is None else end - epochs[0]
        for end, default in zip(useable, (-np.inf, np.inf), strict=True)
    )
    found = []
    for a, b in itertools.pairwise([0, *jumps, len(rows)]):
        own = rows[a:b]
        line = int(lines[rows[a]])
        start = times[own[0]]
        if len(jumps) and (start > last or times[own[-1]] < first):
            continue
        known = states[own]
        if not labels.get("mean"):  # whose positions do not move as their velocities say
            known = _checked(text, line, times[own], known, labels["center"])
        if known.shape[1] == 3 and labels.get("interpolation") == "hermite":
            labels |= {"interpolation": None, "degree": None}
        with text.at(line):
            span = (first - start, last - start)
            found.append(Samples(epochs[own[0]], times[own] - start, known, useable=span, **labels))
        if known.shape[1] == 3:
            _warn_if_coarse(text, line, known)
    if not found:
        raise text.error("the useable span holds none of the states", int(lines[0]))
    return found
