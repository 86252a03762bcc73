"""A window of a flight by the multistep method, as a kernel of the backend."""

from collections.abc import Sequence
from dataclasses import dataclass

from jax import Array

from jaxorbit._core.backend.autodiff.kernels import Mask, Signature, select, substitute
from jaxorbit._core.ode.adjoint import TAPE as COLLOCATION_TAPE
from jaxorbit._core.ode.forward import Inputs, Outputs
from jaxorbit._core.ode.kernel import Arguments, Integration
from jaxorbit._core.ode.multistep.adjoint import TAPE, backward
from jaxorbit._core.ode.multistep.forward import forward

SMALL_BATCH = 256  # lanes, up to which either method starts with no wait for the compiler
_DERIVATIVE_BLOCK = 64  # lanes; the Jacobians of a wider block leave the cache
_TIMES = Arguments._fields.index("times")


@dataclass(frozen=True)
class Multistep(Integration):
    """Its system is a ``Coasting``. A lane may end with the status ``HANDED_OVER``."""

    @property
    def signature(self) -> Signature:
        plain = super().signature
        return plain._replace(derivative_block=_DERIVATIVE_BLOCK, interpreted_lanes=SMALL_BATCH)

    def call(self, args: Sequence[Array]) -> list[Array]:
        return list(forward(self._inputs(args)))

    def vjp(self, args: Sequence[Array], seeds: Sequence[Array], mask: Mask) -> list[Array]:
        wanted = [masked and k != _TIMES for k, masked in enumerate(mask)]

        def with_params(some: Sequence[Array]) -> Inputs:
            return self._inputs(substitute(args, wanted, some))

        chunks = self.chunks * COLLOCATION_TAPE // TAPE
        d, d_times = backward(with_params, select(args, wanted), chunks, Outputs(*seeds))
        return select(substitute([d_times] * len(args), wanted, d), mask)
