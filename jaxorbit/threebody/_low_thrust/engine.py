"""The thrust that a primer vector calls for, with the choice between off and full smoothed.

The smoothing is that of Bertrand and Epenoy (Optim. Control Appl. Meth. 23, 2002).
"""

from typing import NamedTuple

import numpy as np

_TINY = 1e-12


class Response(NamedTuple):
    thrust: np.ndarray  # (..., 3) the acceleration
    gain: np.ndarray  # the primer times the thrust, less the cost; in a unit of time
    across: np.ndarray  # the thrust's derivative by the primer, across it
    along: np.ndarray


class Engine(NamedTuple):
    """In each segment."""

    most: np.ndarray  # acceleration
    price: np.ndarray  # of delta-v: under 1, since a lighter craft is quicker from then on
    smoothing: float

    def response(self, primers: np.ndarray) -> Response:
        size = np.sqrt(np.sum(primers**2, axis=-1)) + _TINY
        top = np.maximum(size - self.price, 0.0)
        gains = 0.0, size - self.price, -size - self.price
        off, on, against = (np.exp((gain - top) / self.smoothing) for gain in gains)
        total = off + on + against
        throttle = on * -np.expm1(-2 * size / self.smoothing) / total
        idle = np.log1p(2 * np.exp(-self.price / self.smoothing))
        across = self.most * throttle / size
        return Response(
            thrust=across[..., None] * primers,
            gain=self.most * (top + self.smoothing * (np.log(total) - idle)),
            across=across,
            along=self.most * ((on + against) * off + 4 * on * against) / total**2 / self.smoothing,
        )

    def slopes(self, primers: np.ndarray) -> np.ndarray:
        """``(..., 3, 3)``, of the thrust by the primer."""
        _, _, across, along = self.response(primers)
        unit = primers / (np.linalg.norm(primers, axis=-1, keepdims=True) + _TINY)
        outer = unit[..., :, None] * unit[..., None, :]
        return across[..., None, None] * np.eye(3) + (along - across)[..., None, None] * outer

    def cost(self, primers: np.ndarray) -> np.ndarray:
        """In a unit of time. With little smoothing it is the price times the acceleration."""
        thrust, gain, _, _ = self.response(primers)
        return np.sum(primers * thrust, axis=-1) - gain
