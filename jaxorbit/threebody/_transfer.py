"""A low-thrust transfer in the turning frame."""

from jax import Array

from jaxorbit._core.results import Outcome


class Transfer(Outcome):
    """The result of ``threebody.low_thrust``, in scaled units.

    ``threebody.propagate`` flies it from ``states[..., 0, :]``, given ``thrust=transfer``.

    Attributes:
        times: ``(..., K + 1)`` from 0, between which the thrust is steady.
        states: ``(..., K + 1, 6)`` at those times, along one flight.
        thrust: ``(..., K, 3)`` the acceleration on the turning axes.
        mass: ``(..., K + 1)`` as a share of the first.
        delta_v: ``(...,)`` of the whole transfer.
        miss: ``(...,)`` the largest difference between that flight's last state and the target.
        status: ``(...,)`` a ``Status`` for each member of the batch.
    """

    times: Array
    states: Array
    thrust: Array
    mass: Array
    delta_v: Array
    miss: Array
    status: Array
    _rows = (("states", 1), "times", "mass")

    @property
    def duration(self) -> Array:
        """``(...,)``."""
        return self.times[..., -1]
