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

from jaxorbit._core.backend.compile import interpreter, recorder, rent, rules
from jaxorbit._core.backend.compile.executable import adopted, may_interpret
from jaxorbit._core.backend.compile.interpreter import Tape, TooLong
from jaxorbit._core.backend.placement import on_default_device
from jaxorbit._core.backend.tracing import trace_names

_LARGEST = 100_000  # elements of an operand
_ALLOWANCE = 0.5  # s
_tapes: weakref.WeakKeyDictionary[Any, Tape | None] = weakref.WeakKeyDictionary()


class Allowance:
    """One for each function, which is left to JAX once it has been called often."""

    def __init__(self) -> None:
        self.seconds = _ALLOWANCE


def _tape(primitive: Primitive, operands: Sequence[Any], params: dict[str, Any]) -> Tape | None:
    if primitive.name != "jit":
        alone = jax.make_jaxpr(lambda *operands: primitive.bind(*operands, **params))
        return recorder.record(alone(*operands))
    if (closed := params["jaxpr"]) not in _tapes:
        _tapes[closed] = None  # unless it turns out to be supported
        _tapes[closed] = recorder.record(closed)
    return _tapes[closed]


def _direct(primitive: Primitive, operands: Sequence[Any], params: dict[str, Any]) -> list[Any]:
    """A primitive with no program inside it needs no tape."""
    kinds = primitive.abstract_eval(*map(jax.typeof, operands), **params)[0]
    given = [np.asarray(x, jax.typeof(x).dtype) for x in operands]
    results = rules.function(primitive.name, params, given)(*given)
    pairs = zip(results, kinds, strict=True) if primitive.multiple_results else [(results, kinds)]
    return [np.asarray(result, kind.dtype) for result, kind in pairs]


class HostTrace(jax.core.Trace):
    def __init__(self, allowance: Allowance) -> None:
        super().__init__()
        self.allowance = allowance

    def _interpreted(self, primitive: Primitive, operands: Sequence[Any], params: Any) -> Any:
        kinds = list(map(jax.typeof, operands))
        plain = all(isinstance(k.dtype, np.dtype) and k.size <= _LARGEST for k in kinds)
        if not (plain and on_default_device(operands)) or any(
            isinstance(x, jax.core.Tracer) for x in operands
        ):
            return None
        if rules.covers(primitive.name, params):
            return _direct(primitive, operands, params)
        if primitive.name not in ("jit", "scan", "while", "cond"):
            return None
        with contextlib.suppress(recorder.Unsupported, TooLong):
            tape = _tape(primitive, operands, params)
            if tape and rent.is_worth_interpreting(tape):
                given = [np.asarray(x, k.dtype) for x, k in zip(operands, kinds, strict=True)]
                return tape(*given)
        return None

    def process_primitive(self, primitive: Primitive, operands: Any, params: Any, /) -> Any:
        with jax.core.eval_context():
            with interpreter.metered(_ALLOWANCE) as meter:
                results = self._interpreted(primitive, operands, params)
            if results is None:
                return primitive.bind(*operands, **params)
            arrays = jax.device_put([adopted(np.asarray(x)) for x in results])
        self.allowance.seconds -= meter.seconds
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


@contextlib.contextmanager
def on_host(own: Allowance) -> Iterator[None]:
    outermost = list(trace_names()) == ["EvalTrace"]
    if own.seconds > 0 and outermost and may_interpret():
        with core.set_current_trace(HostTrace(own)):
            yield
    else:
        yield
