"""A window of a flight by the multistep method, as a kernel of the backend."""

from collections.abc import Sequence
from dataclasses import dataclass

from jax import Array

from jaxorbit._core.backend.autodiff.kernels import Mask, Signature, select, substitute
from jaxorbit._core.ode.forward import Inputs, Outputs
from jaxorbit._core.ode.kernel import Arguments, Integration
from jaxorbit._core.ode.multistep.adjoint import TAPE, backward
from jaxorbit._core.ode.multistep.forward import RUNS_BETWEEN_STARTS, forward

SMALL_BATCH = 256  # lanes, up to which either method starts with no wait for the compiler
_TILE = 64  # lanes
_TIMES = Arguments._fields.index("times")


@dataclass(frozen=True)
class Multistep(Integration):
    """Its system is a ``Coasting``. A lane may end with the status ``HANDED_OVER``."""

    # The turns in which a lane waits for its start are on the tape too.
    steps_a_chunk = TAPE // RUNS_BETWEEN_STARTS

    @property
    def signature(self) -> Signature:
        plain = super().signature
        return plain._replace(tile=_TILE, interpreted_lanes=SMALL_BATCH)

    def call(self, args: Sequence[Array]) -> list[Array]:
        return list(forward(self._inputs(args)))

    def vjp(self, args: Sequence[Array], seeds: Sequence[Array], mask: Mask) -> list[Array]:
        wanted = [masked and k != _TIMES for k, masked in enumerate(mask)]

        def with_params(some: Sequence[Array]) -> Inputs:
            return self._inputs(substitute(args, wanted, some))

        d, d_times = backward(with_params, select(args, wanted), self.chunks, Outputs(*seeds))
        return select(substitute([d_times] * len(args), wanted, d), mask)
