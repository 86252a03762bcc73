"""Block computations that are closed under differentiation.

A loop of unknown length cannot be reverse-differentiated by JAX, so a kernel brings its own
``vjp``. The kernels derived from it get theirs from the symmetry of second derivatives, which
gives every mix of forward and reverse modes, to any order.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol, TypeVar, runtime_checkable

import jax
import numpy as np
from jax import Array

T = TypeVar("T")
Mask = tuple[bool, ...]
Shape = tuple[int, ...]
PATIENCE = 6  # idle steps for each lane, after which regrouping a block costs less than going on


class Signature(NamedTuple):
    lanes_in: Mask  # arguments whose first axis runs over the lanes; the others are shared
    linear: Mask  # arguments that are tangents or cotangents
    lanes_out: Mask  # results with lanes; the others are sums over the lanes
    # The argument that ends a long loop early: at once if it is negative, and if it is positive
    # once the finished lanes have idled for that many steps in all.
    halt: int | None = None
    # The argument that is 1 if a small batch runs in a full block. The kernel then keeps to the
    # precision of its narrow programs, so that the result does not depend on which one runs.
    narrow: int | None = None
    # The lanes that fit a CPU's first cache, if a call is too costly to make for so few. A block
    # then runs as tiles of that width, one after another. Its derivatives' blocks are one tile.
    tile: int | None = None
    interpreted_lanes: float = math.inf  # a larger batch is compiled at once


class Kernel(Protocol):
    """A hashable function of float arrays. Lanes with a similar first argument share a block."""

    @property
    def signature(self) -> Signature: ...

    @property
    def block(self) -> int:
        """Lanes that suit one core's cache."""

    @property
    def gpu_block(self) -> int:
        """Lanes that fill a GPU."""

    def __hash__(self) -> int: ...

    def shapes(self, shapes: Sequence[Shape]) -> list[Shape]: ...

    def padded_shapes(self, shapes: Sequence[Shape]) -> list[Shape]:
        """Shapes that many calls can share, to which the arguments may be padded with zeros."""

    def call(self, args: Sequence[Array]) -> list[Array]: ...

    def vjp(self, args: Sequence[Array], seeds: Sequence[Array], mask: Mask) -> list[Array]:
        """The cotangents of the arguments in ``mask``."""


@runtime_checkable
class Resumable(Protocol):
    """A kernel whose lanes can go on from where a call left them.

    Attributes:
        carries: the results that become arguments of the next call. The others add up.
    """

    carries: dict[int, int]

    def unfinished(self, results: Sequence[Any]) -> Any: ...

    def work(self, results: Sequence[Array]) -> np.ndarray:
        """A measure of what each lane has cost, from concrete results."""


def carried(kernel: Kernel) -> dict[int, int]:
    """Empty unless it is ``Resumable``, which is a slow thing to ask."""
    return getattr(kernel, "carries", {})


def select(items: Sequence[T], mask: Sequence[bool]) -> list[T]:
    return [item for item, keep in zip(items, mask, strict=True) if keep]


def substitute(items: Sequence[Any], mask: Sequence[bool], some: Sequence[Any]) -> list[Any]:
    rest = iter(some)
    return [next(rest) if swap else item for item, swap in zip(items, mask, strict=True)]


def _jvp(
    function: Any, args: Sequence[Array], mask: Mask, tangents: Sequence[Array]
) -> list[Array]:
    def partial(some: list[Array]) -> list[Array]:
        return function(substitute(args, mask, some))

    return jax.jvp(partial, (select(args, mask),), (list(tangents),))[1]


@dataclass(frozen=True)
class Tangent:
    """``inner``'s arguments and tangents of those in ``mask``, to tangents of its results."""

    inner: Kernel
    mask: Mask

    @property
    def signature(self) -> Signature:
        inner = self.inner.signature
        lanes = (*inner.lanes_in, *select(inner.lanes_in, self.mask))
        return inner._replace(lanes_in=lanes, linear=inner.linear + (True,) * sum(self.mask))

    def padded_shapes(self, shapes: Sequence[Shape]) -> list[Shape]:
        inner = self.inner.padded_shapes(shapes[: len(self.mask)])
        return inner + select(inner, self.mask)

    @property
    def block(self) -> int:
        return self.signature.tile or self.inner.block

    @property
    def gpu_block(self) -> int:
        return self.inner.gpu_block

    def shapes(self, shapes: Sequence[Shape]) -> list[Shape]:
        return self.inner.shapes(shapes[: len(self.mask)])

    def call(self, args: Sequence[Array]) -> list[Array]:
        n = len(self.mask)
        return _jvp(self.inner.call, args[:n], self.mask, args[n:])

    def vjp(self, args: Sequence[Array], seeds: Sequence[Array], mask: Mask) -> list[Array]:
        n = len(self.mask)
        found = []
        if any(mask[:n]):
            found += _jvp(
                lambda a: self.inner.vjp(a, seeds, mask[:n]), args[:n], self.mask, args[n:]
            )
        if any(mask[n:]):
            found += self.inner.vjp(
                args[:n], seeds, tuple(substitute(self.mask, self.mask, mask[n:]))
            )
        return found


@dataclass(frozen=True)
class Adjoint:
    """``inner``'s arguments and cotangents of its results, to cotangents of those in ``mask``."""

    inner: Kernel
    mask: Mask

    @property
    def signature(self) -> Signature:
        inner = self.inner.signature
        lanes, linear, out, *_ = inner
        results = tuple(select(lanes, self.mask))
        linear += (True,) * len(out)
        return inner._replace(lanes_in=lanes + out, linear=linear, lanes_out=results)

    def padded_shapes(self, shapes: Sequence[Shape]) -> list[Shape]:
        inner = self.inner.padded_shapes(shapes[: len(self.mask)])
        return inner + self.inner.shapes(inner)

    @property
    def block(self) -> int:
        return self.inner.block

    @property
    def gpu_block(self) -> int:
        return self.inner.gpu_block

    def shapes(self, shapes: Sequence[Shape]) -> list[Shape]:
        return select(shapes[: len(self.mask)], self.mask)

    def call(self, args: Sequence[Array]) -> list[Array]:
        n = len(self.mask)
        return self.inner.vjp(args[:n], args[n:], self.mask)

    def vjp(self, args: Sequence[Array], seeds: Sequence[Array], mask: Mask) -> list[Array]:
        n = len(self.mask)
        found = []
        if any(mask[:n]):
            found += _jvp(
                lambda a: self.inner.vjp(a, args[n:], mask[:n]), args[:n], self.mask, seeds
            )
        if any(mask[n:]):
            found += select(_jvp(self.inner.call, args[:n], self.mask, seeds), mask[n:])
        return found


@dataclass(frozen=True)
class Mapped:
    """``inner`` for several directions at once. Their axis comes after the lanes, or first."""

    inner: Kernel
    mask: Mask

    @property
    def signature(self) -> Signature:
        return self.inner.signature

    @property
    def block(self) -> int:
        return max(8, self.inner.block // 2)

    @property
    def gpu_block(self) -> int:
        return max(1, self.inner.gpu_block // 2)

    def _axes(self) -> tuple[list[int | None], list[int]]:
        lanes, _, out, *_ = self.signature
        given = [
            int(lane) if mapped else None for lane, mapped in zip(lanes, self.mask, strict=True)
        ]
        return given, [int(lane) for lane in out]

    def _through(self, function: Any, shapes: Sequence[Shape], axes: Sequence[Any]) -> list[Shape]:
        """``function`` of one direction's shapes, with the directions put back on ``axes``."""
        pairs = list(zip(shapes, self._axes()[0], strict=True))
        size = next(shape[axis] for shape, axis in pairs if axis is not None)
        single = function([s if a is None else s[:a] + s[a + 1 :] for s, a in pairs])
        return [
            s if a is None else (*s[:a], size, *s[a:]) for s, a in zip(single, axes, strict=True)
        ]

    def shapes(self, shapes: Sequence[Shape]) -> list[Shape]:
        return self._through(self.inner.shapes, shapes, self._axes()[1])

    def padded_shapes(self, shapes: Sequence[Shape]) -> list[Shape]:
        return self._through(self.inner.padded_shapes, shapes, self._axes()[0])

    def call(self, args: Sequence[Array]) -> list[Array]:
        given, out = self._axes()
        return jax.vmap(self.inner.call, (given,), out)(list(args))

    def vjp(self, args: Sequence[Array], seeds: Sequence[Array], mask: Mask) -> list[Array]:
        given, out = self._axes()
        axes = select(given, mask)
        each = jax.vmap(
            lambda a, s: self.inner.vjp(a, s, mask), (given, out), [a or 0 for a in axes]
        )
        found = each(list(args), list(seeds))
        return [x.sum(axis=0) if axis is None else x for x, axis in zip(found, axes, strict=True)]
