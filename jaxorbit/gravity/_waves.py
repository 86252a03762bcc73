"""The tidal waves in the coefficients of a field."""

import numpy as np

from jaxorbit._core import validate
from jaxorbit._core.backend.tracing import namespace
from jaxorbit._core.display import described
from jaxorbit._core.model import Model, shared
from jaxorbit._core.typing import Arrays, Numeric
from jaxorbit.time import doodson_multipliers


class TidalWaves(Model):
    """The waves in a field's coefficients, by equation 6.15 of the IERS Conventions (2010).

    Args:
        doodson: ``(waves,)`` Doodson numbers without the point, such as 255555 for M2.
        prograde: ``(waves, 2, degree + 1, degree + 1)`` of the fully normalised C+ and S+, indexed
            by degree and then order.
        retrograde: C- and S-, in that shape.
    """

    _multipliers: Arrays = shared()
    _amplitudes: Arrays = shared()  # of C and S, for each wave's sine and then each one's cosine

    def __init__(self, doodson: Numeric, prograde: Numeric, retrograde: Numeric) -> None:
        numbers = validate.checked(
            doodson, "doodson", lambda x: (x % 1 == 0) & (x > 0) & (x < 1e6), "a number like 255555"
        )
        plus = validate.real(prograde, "prograde")
        minus = validate.real(retrograde, "retrograde")
        size = plus.shape[-1] if plus.ndim else 0
        if size < 3 or not plus.shape == minus.shape == (*numbers.shape, 2, size, size):
            raise ValueError(
                "prograde and retrograde must be (waves, 2, degree + 1, degree + 1), to degree 2 "
                f"or more; got {plus.shape} and {minus.shape} for {numbers.size} waves."
            )
        xp = namespace(plus, minus)
        sines = xp.stack([plus[:, 1] + minus[:, 1], minus[:, 0] - plus[:, 0]], axis=1)
        cosines = xp.stack([plus[:, 0] + minus[:, 0], plus[:, 1] - minus[:, 1]], axis=1)
        felt = np.arange(size)[:, None] >= 2
        self._set(_multipliers=doodson_multipliers(numbers))
        self._set(_amplitudes=xp.concatenate([sines, cosines]) * felt)

    @property
    def degree(self) -> int:
        """The highest degree."""
        return self._amplitudes.shape[-1] - 1

    def __repr__(self) -> str:
        return described("TidalWaves", {"waves": len(self._multipliers), "degree": self.degree})
