"""From one central body to another."""

from os import PathLike
from typing import Any

from jax import Array

from jaxorbit._core import validate
from jaxorbit._core.arguments import public
from jaxorbit._core.typing import Numeric
from jaxorbit.time import Epoch, EpochLike


@public
def change_center(
    states: Numeric,
    source: str | int,
    target: str | int,
    epoch: EpochLike,
    *,
    ephemeris: str | PathLike[str] | Any = None,
    window: tuple[EpochLike, EpochLike] | None = None,
) -> Array:
    """The same states, from another body. The axes stay GCRF's, so ``transform`` any others first.

    Args:
        states: ``(..., 6)`` in km and km/s, or positions ``(..., 3)``.
        source: the body from which they are given, as ``ephemeris.state`` names it.
        target: the body from which they are wanted.
        epoch: the dates, which broadcast against the leading axes.
        ephemeris: as for ``ephemeris.state``; DE421 by default.
        window: the first and last date, needed only where ``jit`` or ``vmap`` hides ``epoch``.

    Returns:
        The same shape, about ``target``.
    """
    from jaxorbit.ephemeris import state  # which itself needs the frames

    states, epoch = validate.real(states, "states"), Epoch(epoch)
    if states.ndim == 0 or states.shape[-1] not in (3, 6):
        raise ValueError(f"states must have shape (..., 6) or (..., 3); got {states.shape}.")
    validate.common_shape({"states": states.shape[:-1], "epoch": epoch.shape})
    offset = state(source, epoch, center=target, ephemeris=ephemeris, window=window)
    return offset[..., : states.shape[-1]] + states
