"""Programs that tapes call.

A part of the library that many models share is traced once, stored, and called from the tape of
each. An operation with no NumPy rule, such as a factorisation, is a program that is compiled alone.
"""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np
from jax.extend import core
from jax.extend.core import JaxprEqn, Primitive

from jaxorbit._core.backend.compile import recorder
from jaxorbit._core.backend.compile.executable import Outline, Program, executable, outline
from jaxorbit._core.backend.compile.schedule import Cost

_COMPILED_CALL = Cost(size=20, seconds=4e-5)


@dataclass(frozen=True)
class _Compiled:
    """A program as a function of NumPy's arrays."""

    program: Program
    inputs: tuple[Outline, ...]

    def __reduce__(self) -> tuple[type, tuple[Program, tuple[Outline, ...]]]:
        return _Compiled, (self.program, self.inputs)

    @functools.cached_property
    def _code(self) -> Callable[..., Sequence[Any]]:
        with jax.core.eval_context():
            return executable(self.program, self.inputs, interpret=False).compiled

    def __call__(self, *arrays: np.ndarray) -> Sequence[np.ndarray]:
        code = self._code
        with jax.core.eval_context():
            return list(map(np.asarray, code(*arrays)))


def call_of(program: Program, equation: JaxprEqn, interpret: bool) -> recorder.Call:
    """How a tape runs ``program`` on the operands of an equation."""
    inputs = tuple(outline(atom.aval) for atom in equation.invars)
    with jax.core.eval_context():
        tape = executable(program, inputs).plan.tape if interpret else None
    return tape or (_Compiled(program, inputs), _COMPILED_CALL)


@functools.cache
def _primitives() -> dict[str, Primitive]:
    """JAX's own, by name, since a primitive cannot be pickled."""
    modules = jax.lax, jax.lax.linalg, core.primitives
    found = (thing for module in modules for thing in vars(module).values())
    return {thing.name: thing for thing in found if isinstance(thing, Primitive)}


@dataclass(frozen=True)
class _Operation:
    name: str
    params: tuple[tuple[str, Any], ...]
    level = "small"

    def call(self, arrays: Sequence[Any]) -> Any:
        return _primitives()[self.name].bind(*arrays, **dict(self.params))


def _operation(equation: JaxprEqn) -> recorder.Call:
    name = equation.primitive.name
    if name not in _primitives() or any(core.jaxprs_in_params(equation.params)):
        raise recorder.Unsupported(name)
    return call_of(_Operation(name, tuple(equation.params.items())), equation, interpret=False)


recorder.calls[None] = _operation
