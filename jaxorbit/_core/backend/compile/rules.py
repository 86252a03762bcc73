"""JAX's primitives in NumPy. A rule names, as keywords, the parameters that it honours.

Tapes are pickled with their functions, so none of these is a lambda.
"""

import functools
import inspect
import math
import operator
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxorbit._core.backend.compile.interpreter import Shape

Rule = Callable[..., Any]
_LARGEST_COPY = 4096  # elements; copying so few is quicker than ``np.broadcast_to``


def spread(shape: Shape, x: Any) -> np.ndarray:
    """Broadcast to a shape."""
    if math.prod(shape) > _LARGEST_COPY:
        return np.broadcast_to(x, shape)
    result = np.empty(shape, x.dtype)
    result[...] = x
    return result


def _truncated(dtype: np.dtype, x: Any) -> Any:
    """XLA saturates, and takes NaN for 0."""
    limits = np.iinfo(dtype)
    x = np.where(x == x, x.astype(float), 0.0)
    return np.minimum(np.maximum(x, limits.min), math.nextafter(limits.max + 1, 0)).astype(dtype)


def _quotient(x: Any, y: Any) -> Any:
    """Of integers, towards zero."""
    return (x - np.fmod(x, y)) // y


def _round_away(x: Any) -> Any:
    return np.where(abs(x - np.trunc(x)) == 0.5, np.trunc(x) + np.sign(x), np.rint(x))


def _integer_power(exponent: int, x: Any) -> Any:
    if exponent <= 0:
        return 1 / _integer_power(-exponent, x) if exponent else np.ones_like(x)
    if exponent == 1:
        return x
    square = np.square(_integer_power(exponent // 2, x))
    return square * x if exponent % 2 else square


def _power(x: Any, y: Any) -> Any:
    return np.power(x, y, dtype=x.dtype)


def _select(which: Any, *cases: Any) -> Any:
    return np.where(which, cases[1], cases[0]) if len(cases) == 2 else np.choose(which, cases)


def _rsqrt(x: Any) -> Any:
    return np.reciprocal(np.sqrt(x))


def _complex(real: Any, imaginary: Any) -> Any:
    result = np.empty(np.broadcast(real, imaginary).shape, np.result_type(real, np.complex64))
    result.real, result.imag = real, imaginary
    return result


def _clamp(low: Any, x: Any, high: Any) -> Any:
    return np.minimum(np.maximum(x, low), high)


def _sorts_before(x: Any, y: Any) -> Any:
    """In the total order of sorting, NaN is the greatest."""
    return (x < y) | ((x == x) & (y != y))


def _sorts_no_later(x: Any, y: Any) -> Any:
    return (x <= y) | (y != y)


def _bitcast(x: Any, *, new_dtype: np.dtype) -> Any:
    """A narrower type gains a last axis, and a wider one loses it."""
    x, size = np.array(x, order="C"), np.dtype(new_dtype).itemsize
    if size < x.itemsize:
        return x[..., None].view(new_dtype)
    return x.view(new_dtype)[..., 0] if size > x.itemsize else x.view(new_dtype)


def _broadcast(x: Any, *, shape: Shape, broadcast_dimensions: Sequence[int]) -> Any:
    sizes = [1] * len(shape)
    for axis, size in zip(broadcast_dimensions, x.shape, strict=True):
        sizes[axis] = size
    return spread(shape, x.reshape(sizes))


def _reshape(x: Any, *, new_sizes: Shape, dimensions: Sequence[int] | None) -> Any:
    return (x if dimensions is None else x.transpose(dimensions)).reshape(new_sizes)


def _squeeze(x: Any, *, dimensions: Sequence[int]) -> Any:
    return x.squeeze(tuple(dimensions))


def _transpose(x: Any, *, permutation: Sequence[int]) -> Any:
    return x.transpose(permutation)


def _reverse(x: Any, *, dimensions: Sequence[int]) -> Any:
    return np.flip(x, tuple(dimensions))


def _concatenate(*parts: Any, dimension: int) -> Any:
    return np.concatenate(parts, dimension)


def _stack(*parts: Any, axis: int) -> Any:
    return np.stack(parts, axis) if axis else np.array(parts)


def _unstack(x: Any, *, axis: int) -> Any:
    return list(np.moveaxis(x, axis, 0) if axis else x)


def _split(x: Any, *, sizes: Sequence[int], axis: int) -> Any:
    parts, first = [], 0
    for size in sizes:
        parts.append(x[(slice(None),) * axis + (slice(first, first + size),)])
        first += size
    return parts


def _tile(x: Any, *, reps: Sequence[int]) -> Any:
    return np.tile(x, reps)


def _slicing(_: object, *, start_indices: Any, limit_indices: Any, strides: Any) -> Rule:
    steps = strides or [1] * len(start_indices)
    return operator.itemgetter(tuple(map(slice, start_indices, limit_indices, steps)))


def _window(shape: Shape, starts: Sequence[Any], sizes: Shape) -> tuple[slice, ...]:
    window = []
    for start, length, size in zip(starts, shape, sizes, strict=True):
        first = min(max(int(start), 0), length - size)
        window.append(slice(first, first + size))
    return tuple(window)


def _dynamic_slice(x: Any, *starts: Any, slice_sizes: Shape) -> Any:
    return x[_window(x.shape, starts, slice_sizes)]


def _update_slice(x: Any, update: Any, *starts: Any) -> Any:
    x = np.array(x, order="C")
    x[_window(x.shape, starts, update.shape)] = update
    return x


class _Pad:
    def __init__(self, shapes: Sequence[Shape], *, padding_config: Any) -> None:
        self._shape, inside, kept = [], [], []
        for size, (low, high, between) in zip(shapes[0], padding_config, strict=True):
            length = size + max(size - 1, 0) * between
            self._shape.append(max(low, 0) + length + max(high, 0))
            inside.append(slice(max(low, 0), max(low, 0) + length, between + 1))
            kept.append(slice(max(-low, 0), self._shape[-1] - max(-high, 0)))
        self._inside, self._kept = tuple(inside), tuple(kept)

    def __call__(self, x: Any, value: Any) -> Any:
        padded = np.empty(self._shape, x.dtype)
        padded[...] = value
        padded[self._inside] = x
        return padded[self._kept]


def _iota(*, dtype: np.dtype, shape: Shape, dimension: int) -> Any:
    line = np.arange(shape[dimension], dtype=dtype)
    return _broadcast(line, shape=shape, broadcast_dimensions=(dimension,))


def _empty(*, shape: Shape, dtype: np.dtype) -> Any:
    return np.zeros(shape, dtype)


def _platform_index(*, platforms: Sequence[Any]) -> Any:
    return np.int32(platforms.index(None))


def _reduce(function: np.ufunc, x: Any, *, axes: Sequence[int]) -> Any:
    return function.reduce(x, tuple(axes), x.dtype)


def _extreme(function: np.ufunc, x: Any, *, axes: Sequence[int]) -> Any:
    """Of no elements it is the value that any other would replace."""
    if x.size:
        return function.reduce(x, tuple(axes))
    limits = (np.iinfo(x.dtype).min, np.iinfo(x.dtype).max) if x.dtype.kind in "iu" else None
    least, most = limits or ((False, True) if x.dtype == bool else (-np.inf, np.inf))
    return function.reduce(x, tuple(axes), initial=least if function is np.maximum else most)


def _place_of(method: str, x: Any, *, axes: Sequence[int], index_dtype: np.dtype) -> Any:
    return getattr(x, method)(axes[0]).astype(index_dtype)


def _running(function: np.ufunc, x: Any, *, axis: int, reverse: bool) -> Any:
    if reverse:
        return np.flip(function.accumulate(np.flip(x, axis), axis, x.dtype), axis)
    return function.accumulate(x, axis, x.dtype)


def _sort(*operands: Any, dimension: int, num_keys: int) -> Any:
    order = np.lexsort(operands[:num_keys][::-1], axis=dimension)
    return [np.take_along_axis(x, order, dimension) for x in operands]


class _Dot:
    """As a stack of matrix products."""

    def __init__(
        self, shapes: Sequence[Shape], *, dimension_numbers: Any, preferred_element_type: Any
    ) -> None:
        self._dtype = preferred_element_type
        self._orders, self._shapes, free_sizes = [], [], []
        for side, (shape, summed, batch) in enumerate(zip(shapes, *dimension_numbers, strict=True)):
            free = [axis for axis in range(len(shape)) if axis not in (*summed, *batch)]
            groups = (batch, summed, free) if side else (batch, free, summed)
            self._orders.append([axis for group in groups for axis in group])
            self._shapes.append([math.prod(shape[axis] for axis in group) for group in groups])
            free_sizes += [shape[axis] for axis in free]
        self._result = [shapes[0][axis] for axis in dimension_numbers[1][0]] + free_sizes

    def __call__(self, x: Any, y: Any) -> Any:
        left = x.transpose(self._orders[0]).reshape(self._shapes[0])
        right = y.transpose(self._orders[1]).reshape(self._shapes[1])
        return np.matmul(left, right, dtype=self._dtype).reshape(self._result)


class _Product:
    def __init__(self, shapes: Sequence[Shape], *, rows: Any) -> None:
        self._matrix = np.array(rows)
        self._flat = shapes[0][0], math.prod(shapes[0][1:])
        self._result = len(rows), *shapes[0][1:]

    def __call__(self, x: Any) -> Any:
        return self._matrix.dot(x.reshape(self._flat)).reshape(self._result)


class _Places:
    """Where in the flattened operand each element of a gather or a scatter lies."""

    def __init__(self, shape: Shape, indices: Shape, sizes: Sequence[int], numbers: Any) -> None:
        window_axes, dropped, started, batched, indices_batched = numbers
        rank = len(indices) - 1 + len(window_axes)
        batch_axes = [axis for axis in range(rank) if axis not in window_axes]
        windows = iter(window_axes)
        strides = [math.prod(shape[axis + 1 :]) for axis in range(len(shape))]

        def along(axis: int, size: int) -> np.ndarray:
            return np.arange(size).reshape([size if k == axis else 1 for k in range(rank)])

        self._offsets = np.zeros((), int)
        for axis, stride in enumerate(strides):
            if axis in batched:
                own = indices_batched[batched.index(axis)]
                self._offsets = self._offsets + stride * along(batch_axes[own], indices[own])
            elif axis not in dropped:
                self._offsets = self._offsets + stride * along(next(windows), sizes[axis])
        self._highest = np.array([shape[axis] - sizes[axis] for axis in started], int)
        self._strides = np.array([strides[axis] for axis in started], int)
        self._starts = np.expand_dims(np.empty(indices[:-1]), tuple(window_axes)).shape

    def __call__(self, indices: Any, clips: bool) -> tuple[Any, Any]:
        """The places, and which of them lie inside; None if all do."""
        starts = np.minimum(np.maximum(indices, 0, dtype=int, casting="unsafe"), self._highest)
        places = starts.dot(self._strides).reshape(self._starts) + self._offsets
        if clips or not np.count_nonzero(outside := starts != indices):
            return places, None
        return places, ~outside.any(axis=-1).reshape(self._starts)


class _Gather:
    def __init__(
        self,
        shapes: Sequence[Shape],
        *,
        dimension_numbers: Any,
        slice_sizes: Shape,
        mode: Any,
        fill_value: Any,
    ) -> None:
        self._places = _Places(shapes[0], shapes[1], slice_sizes, dimension_numbers)
        self._clips = mode.name != "FILL_OR_DROP"
        self._fill = fill_value

    def __call__(self, x: Any, indices: Any) -> Any:
        places, inside = self._places(indices, self._clips)
        found = x.take(places)
        return found if inside is None else np.where(inside, found, np.asarray(self._fill, x.dtype))


class _Scatter:
    def __init__(
        self,
        combine: np.ufunc | None,
        shapes: Sequence[Shape],
        *,
        dimension_numbers: Any,
        mode: Any,
    ) -> None:
        shape, indices, updates = shapes
        window_axes, dropped, _, batched, _ = dimension_numbers
        lengths = (updates[axis] for axis in window_axes)
        sizes = [1 if axis in (*dropped, *batched) else next(lengths) for axis in range(len(shape))]
        self._places = _Places(shape, indices, sizes, dimension_numbers)
        self._clips = mode.name == "CLIP"
        self._combine = combine

    def __call__(self, x: Any, indices: Any, updates: Any) -> Any:
        places, inside = self._places(indices, self._clips)
        if inside is not None:
            if not inside.any():
                return x
            kept = spread(updates.shape, inside)
            places, updates = places[kept], updates[kept]
        flat = x.flatten()
        if self._combine is None:
            flat[places] = updates
        else:
            self._combine.at(flat, places, updates)
        return flat.reshape(x.shape)


class _Built(NamedTuple):
    """A rule that is made once for the shapes of its operands."""

    make: Callable[..., Rule]


_SAME_NAME = "abs sign floor ceil sqrt cbrt square exp exp2 expm1 log log1p nextafter real imag"
_SAME_NAME += " sin cos tan sinh cosh tanh asin acos atan atan2 asinh acosh atanh add conj"
ELEMENTWISE: dict[str, Rule] = {name: getattr(np, name) for name in _SAME_NAME.split()} | {
    "add_any": np.add,
    "sub": np.subtract,
    "mul": np.multiply,
    "div": np.divide,
    "rem": np.fmod,
    "neg": np.negative,
    "pow": _power,
    "max": np.maximum,
    "min": np.minimum,
    "eq": np.equal,
    "ne": np.not_equal,
    "lt": np.less,
    "le": np.less_equal,
    "gt": np.greater,
    "ge": np.greater_equal,
    "lt_to": _sorts_before,
    "le_to": _sorts_no_later,
    "and": np.bitwise_and,
    "or": np.bitwise_or,
    "xor": np.bitwise_xor,
    "not": np.invert,
    "shift_left": np.left_shift,
    "shift_right_arithmetic": np.right_shift,
    "is_finite": np.isfinite,
    "select_n": _select,
    "rsqrt": _rsqrt,
    "complex": _complex,
    "clamp": _clamp,
    "round": np.rint,
    "integer_pow": _integer_power,
    "convert_element_type": _truncated,
}
OTHERS: dict[str, Rule | _Built] = {
    "bitcast_convert_type": _bitcast,
    "broadcast_in_dim": _broadcast,
    "reshape": _reshape,
    "squeeze": _squeeze,
    "transpose": _transpose,
    "rev": _reverse,
    "concatenate": _concatenate,
    "stack": _stack,
    "unstack": _unstack,
    "split": _split,
    "tile": _tile,
    "slice": _Built(_slicing),
    "dynamic_slice": _dynamic_slice,
    "dynamic_update_slice": _update_slice,
    "pad": _Built(_Pad),
    "iota": _iota,
    "empty": _empty,
    "platform_index": _platform_index,
    "reduce_sum": functools.partial(_reduce, np.add),
    "reduce_prod": functools.partial(_reduce, np.multiply),
    "reduce_and": functools.partial(_reduce, np.bitwise_and),
    "reduce_or": functools.partial(_reduce, np.bitwise_or),
    "reduce_max": functools.partial(_extreme, np.maximum),
    "reduce_min": functools.partial(_extreme, np.minimum),
    "argmax": functools.partial(_place_of, "argmax"),
    "argmin": functools.partial(_place_of, "argmin"),
    "cumsum": functools.partial(_running, np.add),
    "cumprod": functools.partial(_running, np.multiply),
    "cummax": functools.partial(_running, np.maximum),
    "cummin": functools.partial(_running, np.minimum),
    "sort": _sort,
    "dot_general": _Built(_Dot),
    "gather": _Built(_Gather),
    "scatter": _Built(functools.partial(_Scatter, None)),
    "scatter-add": _Built(functools.partial(_Scatter, np.add)),
    "scatter-min": _Built(functools.partial(_Scatter, np.minimum)),
    "scatter-max": _Built(functools.partial(_Scatter, np.maximum)),
    "jaxorbit_product": _Built(_Product),
}


@functools.cache
def _keywords(name: str) -> tuple[str, ...]:
    rule = OTHERS[name]
    parameters = inspect.signature(rule.make if isinstance(rule, _Built) else rule).parameters
    return tuple(p.name for p in parameters.values() if p.kind is p.KEYWORD_ONLY)


def covers(name: str, params: Mapping[str, Any]) -> bool:
    """Whether there is a rule. A plain scatter may hold a function to apply, which has none."""
    if name == "scatter" and params["update_jaxpr"] is not None:
        return not params["update_jaxpr"].eqns
    return name in ELEMENTWISE or name in OTHERS


def honoured(name: str, params: Mapping[str, Any]) -> dict[str, Any]:
    """The parameters that decide what one of the ``OTHERS`` does."""
    return {key: params[key] for key in _keywords(name)}


def _elementwise(name: str, params: Mapping[str, Any], dtype: np.dtype) -> Rule:
    if name == "convert_element_type":
        new = np.dtype(params["new_dtype"])
        truncates = dtype.kind == "f" and new.kind in "iu"
        return (
            functools.partial(_truncated, new)
            if truncates
            else operator.methodcaller("astype", new)
        )
    if name == "integer_pow":
        return np.square if params["y"] == 2 else functools.partial(_integer_power, params["y"])
    if name == "div" and dtype.kind in "iu":
        return _quotient
    if name == "round" and not int(params["rounding_method"]):
        return _round_away
    return ELEMENTWISE[name]


def function(name: str, params: Mapping[str, Any], operands: Sequence[Any]) -> Rule:
    """A primitive as a function of arrays with the shapes and types of the ``operands``."""
    if name in ELEMENTWISE:
        return _elementwise(name, params, operands[0].dtype)
    rule = OTHERS[name]
    if isinstance(rule, _Built):
        return rule.make([x.shape for x in operands], **honoured(name, params))
    return functools.partial(rule, **honoured(name, params))
