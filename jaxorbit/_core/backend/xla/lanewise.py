"""Run a function that was traced for one point at every node of every lane.

``jax.vmap`` would give the same values. But it moves the batch to the front, so that a vector's
three components are the innermost axis, and XLA's CPU code then takes one point at a time. Here
every array keeps the lanes last: a value of shape ``core`` becomes ``(nodes, *core, lanes)``, where
either of the two new axes may have size 1. A value that all points share keeps its shape.
"""

import functools
import math
from collections import Counter
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.extend.core import JaxprEqn, Literal, jaxprs_in_params

from jaxorbit._core.backend.xla.fusion import concatenate, materialize

_ELEMENTWISE = frozenset(
    "abs add add_any and atan2 convert_element_type cos div eq exp floor ge gt integer_pow le log "  # noqa: SIM905
    "lt max min mul ne neg not or pow round rsqrt select_n sign sin sqrt square stop_gradient sub "
    "tanh".split()
)
# XLA computes a value again for each of its readers. One that took more operations is stored.
_WORTH_STORING = 40
_SHORT_SUM = 16  # terms, which are written out


class _Value(NamedTuple):
    array: Any
    shape: tuple[int, ...]  # for one point
    cost: int = 0  # operations since the values that are in memory

    @property
    def varies(self) -> bool:
        return np.ndim(self.array) > len(self.shape)

    def spread(self, rank: int) -> Array:
        """With axes for the nodes and the lanes, around ``rank`` axes of its own."""
        nodes, lanes = (self.array.shape[0], self.array.shape[-1]) if self.varies else (1, 1)
        return jnp.reshape(
            self.array, (nodes, *(1,) * (rank - len(self.shape)), *self.shape, lanes)
        )

    def stored(self) -> "_Value":
        is_worth_it = self.varies and self.cost > _WORTH_STORING
        return _Value(materialize(self.array), self.shape) if is_worth_it else self


def _bind(equation: JaxprEqn, *operands: Any) -> list[Array]:
    primitive = equation.primitive
    results = primitive.bind(*operands, **primitive.get_bind_params(equation.params))
    return results if primitive.multiple_results else [results]


def _over(function: Any, mapped: Sequence[bool], axis: int, from_front: bool) -> Any:
    """``vmap`` over an axis of some operands.

    JAX maps a custom derivative's rule later than its function, and assumes that both leave the
    axis in the same place. So an operation that may hold such a rule is mapped ``from_front``.
    """
    source = 0 if from_front else axis
    each = jax.vmap(function, tuple(source if own else None for own in mapped), axis)
    return lambda *operands: each(
        *(
            jnp.moveaxis(x, axis, source) if own else x
            for x, own in zip(operands, mapped, strict=True)
        )
    )


def _mapped(equation: JaxprEqn, values: Sequence[_Value]) -> list[Array]:
    """Any operation, by ``vmap`` over the nodes and the lanes that its operands have."""
    function: Any = functools.partial(_bind, equation)
    arrays = [value.array for value in values]
    is_call, missing = any(jaxprs_in_params(equation.params)), []
    for axis in (-1, 0):
        has = [v.varies and v.array.shape[axis] > 1 for v in values]
        arrays = [
            jnp.squeeze(array, axis) if value.varies and not own else array
            for array, value, own in zip(arrays, values, has, strict=True)
        ]
        if any(has):
            function = _over(function, has, axis, is_call)
        else:
            missing.append(axis)
    return [jnp.expand_dims(result, missing) for result in function(*arrays)]


def _elementwise(equation: JaxprEqn, values: Sequence[_Value], shape: tuple[int, ...]) -> Array:
    arrays = [v.spread(len(shape)) if np.ndim(v.array) else v.array for v in values]
    whole = np.broadcast_shapes(*map(np.shape, arrays))
    if equation.primitive.name == "select_n":  # it alone broadcasts nothing
        arrays = [jnp.broadcast_to(array, whole) for array in arrays]
    return _bind(equation, *arrays)[0]


def _reshaped(_: object, values: Sequence[_Value], shape: tuple[int, ...]) -> Array:
    array = values[0].array
    return lax.reshape(array, (array.shape[0], *shape, array.shape[-1]))


def _broadcast(equation: JaxprEqn, values: Sequence[_Value], shape: tuple[int, ...]) -> Array:
    array = values[0].array
    axes = (0, *(axis + 1 for axis in equation.params["broadcast_dimensions"]), len(shape) + 1)
    return lax.broadcast_in_dim(array, (array.shape[0], *shape, array.shape[-1]), axes)


def _sliced(equation: JaxprEqn, values: Sequence[_Value], shape: tuple[int, ...]) -> Array:
    array, params = values[0].array, equation.params
    limits = (array.shape[0], *params["limit_indices"], array.shape[-1])
    strides = params["strides"] and (1, *params["strides"], 1)
    return lax.slice(array, (0, *params["start_indices"], 0), limits, strides)


def _joined(equation: JaxprEqn, values: Sequence[_Value], shape: tuple[int, ...]) -> Array:
    arrays = [value.spread(len(value.shape)) for value in values]
    nodes, lanes = (max(array.shape[axis] for array in arrays) for axis in (0, -1))
    parts = [jnp.broadcast_to(array, (nodes, *array.shape[1:-1], lanes)) for array in arrays]
    if equation.primitive.name == "concatenate":
        return concatenate(parts, equation.params["dimension"] + 1)
    axis = equation.params["axis"] + 1
    return concatenate([jnp.expand_dims(part, axis) for part in parts], axis)


def _summed(equation: JaxprEqn, values: Sequence[_Value], shape: tuple[int, ...]) -> Array:
    array = values[0].array
    for axis in sorted((axis + 1 for axis in equation.params["axes"]), reverse=True):
        if not 0 < array.shape[axis] <= _SHORT_SUM:
            array = array.sum(axis, dtype=array.dtype)
            continue
        terms = [lax.index_in_dim(array, k, axis, False) for k in range(array.shape[axis])]
        array = functools.reduce(lax.add, terms)
    return array


_RULES: dict[str, Callable[..., Array]] = dict.fromkeys(_ELEMENTWISE, _elementwise) | {
    "broadcast_in_dim": _broadcast,
    "concatenate": _joined,
    "reduce_sum": _summed,
    "slice": _sliced,
    "squeeze": _reshaped,
    "stack": _joined,
}


def _operations(equation: JaxprEqn) -> int:
    if equation.primitive.name in ("broadcast_in_dim", "slice", "squeeze"):
        return 0
    inner = equation.params.get("call_jaxpr")
    return 1 if inner is None else len(inner.eqns)


def _apply(equation: Any, values: list[_Value]) -> list[_Value]:
    name = equation.primitive.name
    shapes = [variable.aval.shape for variable in equation.outvars]
    if not any(value.varies for value in values):
        return list(map(_Value, _bind(equation, *(value.array for value in values)), shapes))
    if name == "jit":
        inner = equation.params["jaxpr"]
        return _run(inner.jaxpr, inner.consts, values)
    if name in _ELEMENTWISE or name == "broadcast_in_dim":  # broadcasting reads a value many times
        size = math.prod(shapes[0])
        values = [value.stored() if math.prod(value.shape) < size else value for value in values]
    rule = _RULES.get(name)
    arrays = [rule(equation, values, shapes[0])] if rule else _mapped(equation, values)
    cost = 0 if rule is _joined else _operations(equation) + sum(value.cost for value in values)
    return [_Value(array, shape, cost) for array, shape in zip(arrays, shapes, strict=True)]


def _run(jaxpr: Any, constants: Sequence[Any], arguments: Sequence[_Value]) -> list[_Value]:
    known = {v: _Value(x, v.aval.shape) for v, x in zip(jaxpr.constvars, constants, strict=True)}
    known |= zip(jaxpr.invars, arguments, strict=True)
    readers = Counter(key for equation in jaxpr.eqns for key in set(map(id, equation.invars)))

    def read(atom: Any) -> _Value:
        return _Value(atom.val, np.shape(atom.val)) if isinstance(atom, Literal) else known[atom]

    for equation in jaxpr.eqns:
        results = _apply(equation, list(map(read, equation.invars)))
        for variable, value in zip(equation.outvars, results, strict=True):
            known[variable] = value.stored() if readers[id(variable)] > 1 else value
    return list(map(read, jaxpr.outvars))


def evaluate(jaxpr: Any, constants: Sequence[Any], arguments: Sequence[Any]) -> list[Array]:
    """The results of a jaxpr, each ``(nodes or 1, *core, lanes or 1)``.

    An argument has that form too, or its traced shape if all points share it.
    """
    values = [_Value(x, v.aval.shape) for x, v in zip(arguments, jaxpr.invars, strict=True)]
    return [value.spread(len(value.shape)) for value in _run(jaxpr, constants, values)]
