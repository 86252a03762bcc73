"""Where an event happened."""

from jax import Array

from jaxorbit._core.results import Result


class Record(Result):
    """One event's crossings in order of time, padded to ``max_count`` with NaN.

    Attributes:
        times: ``(..., max_count)``, seconds from the epoch; differentiable.
        states: ``(..., max_count, 6)``, km and km/s in the frame of the trajectory.
        mass: ``(..., max_count)`` in kg, or None.
        direction: 1 for rising, -1 for falling, 0 for padding.
        number: ``(...,)``, how many there are.
    """

    times: Array
    states: Array
    mass: Array | None
    direction: Array
    number: Array
    _rows = ("states", 1), "mass", "direction"
    _padded = "times"
