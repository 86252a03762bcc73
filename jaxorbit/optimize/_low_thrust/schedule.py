"""The steering law that flies a least-propellant extremal."""

import numpy as np

from jaxorbit.optimize._low_thrust.extremal import TIME, Points, wave_terms
from jaxorbit.steering import Vectors

_SWITCH = 1e-7  # of the flight, for the throttle's ramp
_FEWEST_NODES = 128


def schedule(points: Points, sharp: bool) -> Vectors:
    """With ``sharp``, the engine is either off or full, and switches where the extremal says."""
    time = points.rows[TIME] - points.rows[TIME, 0]
    at = time / time[-1]
    direction = np.einsum("wn,wcn->nc", wave_terms(points.longitude), points.waves) + [0, 1e-30, 0]
    direction /= np.linalg.norm(direction, axis=1)[:, None]
    at = np.maximum.accumulate(np.clip(np.append(0.0, at[1:]), 0, 1))
    nodes, throttle = at, points.throttle
    if sharp:
        on, switch = points.switch > 0, points.switch
        before = np.flatnonzero(np.diff(on))
        gap = at[before + 1] - at[before]
        ramp = np.minimum(_SWITCH, gap / 4)
        middle = gap * switch[before] / (switch[before] - switch[before + 1])
        middle = at[before] + np.clip(middle, ramp, gap - ramp)
        places = np.repeat(before + 1, 2)
        nodes = np.insert(at, places, np.stack([middle - ramp / 2, middle + ramp / 2], 1).ravel())
        throttle = np.insert(on, places, np.stack([on[before], ~on[before]], 1).ravel())
    direction = np.stack([np.interp(nodes, at, part) for part in direction.T], axis=1)
    # The middle of a coast needs no nodes, and each would end a step of the flight.
    is_kept = np.convolve(throttle != 0, np.ones(3), "same") > 0
    is_kept[[0, -1]] = True
    return padded(Vectors(direction[is_kept], throttle[is_kept].astype(float), at=nodes[is_kept]))


def padded(law: Vectors, least: int = 0) -> Vectors:
    """To one of a few lengths, so that flights share their programs."""
    count = _FEWEST_NODES
    while count < max(len(law.at), least):
        count *= 4
    rows = np.minimum(np.arange(count), len(law.at) - 1)
    return law._with(
        **{name: np.asarray(vars(law)[name])[rows] for name in ("direction", "throttle", "at")}
    )


def coasting() -> Vectors:
    return padded(Vectors([[0.0, 1.0, 0.0]] * 2, np.zeros(2)))
