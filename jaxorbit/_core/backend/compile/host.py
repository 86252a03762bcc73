"""Run JAX's single operations in NumPy, for code that is not jitted.

JAX compiles each operation that it runs alone, for every new shape, at tens of milliseconds
apiece. A closed form has dozens, and is often called just once.
"""

import contextlib
import weakref
from collections.abc import Iterator, Sequence
from typing import Any

import jax
import numpy as np
from jax.extend import core
from jax.extend.core import Primitive

from jaxorbit._core.backend.compile import interpreter
from jaxorbit._core.backend.compile.executable import (
    ALLOWANCE,
    LONGEST_FORECAST,
    adopted,
    on_default_device,
)
from jaxorbit._core.backend.compile.interpreter import Allowance, Tape, TooLong, Unsupported
from jaxorbit._core.backend.compile.rules import ELEMENTWISE, RULES
from jaxorbit._core.backend.tracing import trace_names
from jaxorbit._core.backend.xla import tuning

_LARGEST = 100_000  # elements of an operand
_DISPATCH = 100  # units of the interpreter's cost that JAX's Python adds to an operation
_tapes: weakref.WeakKeyDictionary[Any, Tape | None] = weakref.WeakKeyDictionary()


def _tape(primitive: Primitive, operands: Sequence[Any], params: dict[str, Any]) -> Tape | None:
    if primitive.name != "jit":
        alone = jax.make_jaxpr(lambda *operands: primitive.bind(*operands, **params))
        return interpreter.record(alone(*operands))
    if (closed := params["jaxpr"]) not in _tapes:
        _tapes[closed] = None  # unless it turns out to be supported
        _tapes[closed] = interpreter.record(closed)
    return _tapes[closed]


def _direct(primitive: Primitive, operands: Sequence[Any], params: dict[str, Any]) -> list[Any]:
    """A primitive with no program inside it needs no tape."""
    kinds = primitive.abstract_eval(*map(jax.typeof, operands), **params)[0]
    given = [np.asarray(x, jax.typeof(x).dtype) for x in operands]
    with np.errstate(all="ignore"):
        results = interpreter.apply(primitive.name, given, params)
    pairs = zip(results, kinds, strict=True) if primitive.multiple_results else [(results, kinds)]
    return [np.asarray(result, kind.dtype) for result, kind in pairs]


class HostTrace(jax.core.Trace):
    def __init__(self, allowance: Allowance) -> None:
        super().__init__()
        self.allowance = allowance

    def _interpreted(self, primitive: Primitive, operands: Sequence[Any], params: Any) -> Any:
        self.allowance.left -= _DISPATCH
        kinds = list(map(jax.typeof, operands))
        plain = all(isinstance(k.dtype, np.dtype) and k.size <= _LARGEST for k in kinds)
        if not (plain and on_default_device(operands)) or any(
            isinstance(x, jax.core.Tracer) for x in operands
        ):
            return None
        if primitive.name in ELEMENTWISE or primitive.name in RULES:
            return _direct(primitive, operands, params)
        if primitive.name not in ("jit", "scan", "while", "cond"):
            return None
        with contextlib.suppress(Unsupported, TooLong):
            tape = _tape(primitive, operands, params)
            if tape and tape.forecast <= LONGEST_FORECAST:
                given = [np.asarray(x, k.dtype) for x, k in zip(operands, kinds, strict=True)]
                return interpreter.run(tape, given, self.allowance)
        return None

    def process_primitive(self, primitive: Primitive, operands: Any, params: Any, /) -> Any:
        with jax.core.eval_context():
            results = self._interpreted(primitive, operands, params)
            if results is None:
                return primitive.bind(*operands, **params)
            arrays = jax.device_put(list(map(adopted, results)))
        return arrays if primitive.multiple_results else arrays[0]

    def stage_value(self, value: object) -> Any:
        with jax.core.eval_context():
            return jax.numpy.asarray(value)

    def _call(self, _: object, function: Any, operands: Any) -> Any:
        with core.set_current_trace(self):
            return function.call_wrapped(*operands)

    def process_call(
        self, primitive: Primitive, function: Any, operands: Any, params: Any, /
    ) -> Any:
        return self._call(primitive, function, operands)

    def process_custom_jvp_call(
        self, primitive: Primitive, function: Any, *rest: Any, **_: Any
    ) -> Any:
        return self._call(primitive, function, rest[-1])

    process_custom_vjp_call = process_custom_jvp_call


def allowance() -> Allowance:
    """One for each function, which is left to JAX once it has been called often."""
    return Allowance(ALLOWANCE)


@contextlib.contextmanager
def on_host(own: Allowance) -> Iterator[None]:
    outermost = list(trace_names()) == ["EvalTrace"]
    if own.left > 0 and outermost and tuning.ENABLED and jax.default_backend() == "cpu":
        with core.set_current_trace(HostTrace(own)):
            yield
    else:
        yield
