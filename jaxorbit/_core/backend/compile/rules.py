"""JAX's primitives in NumPy. A rule names, as keywords, the parameters that it honours."""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

Rule = Callable[..., Any]


def _same(x: Any) -> Any:
    return x


def _convert(x: Any, *, new_dtype: np.dtype) -> Any:
    if x.dtype.kind == "f" and np.dtype(new_dtype).kind in "iu":  # XLA saturates, and NaN is 0
        limits = np.iinfo(new_dtype)
        highest = np.nextafter(limits.max + 1.0, 0)
        x = np.clip(np.nan_to_num(np.asarray(x, float)), limits.min, highest)
    return x.astype(new_dtype)


def _divide(x: Any, y: Any) -> Any:
    return x / y if x.dtype.kind in "fc" else (x - np.fmod(x, y)) // y  # towards zero


def _round(x: Any, *, rounding_method: int) -> Any:
    if int(rounding_method):
        return np.rint(x)
    return np.where(abs(x - np.trunc(x)) == 0.5, np.trunc(x) + np.sign(x), np.rint(x))


def _integer_power(x: Any, *, y: int) -> Any:
    result, n = np.ones_like(x), abs(y)
    while n:
        result = result * x if n % 2 else result
        x, n = x * x, n // 2
    return 1 / result if y < 0 else result


def _select(which: Any, *cases: Any) -> Any:
    return np.where(which, cases[1], cases[0]) if len(cases) == 2 else np.choose(which, cases)


def _broadcast(x: Any, *, shape: Sequence[int], broadcast_dimensions: Sequence[int]) -> Any:
    sizes = [1] * len(shape)
    for axis, size in zip(broadcast_dimensions, x.shape, strict=True):
        sizes[axis] = size
    x = x.reshape(sizes)
    return x if x.shape == tuple(shape) else np.broadcast_to(x, shape)


def _reshape(x: Any, *, new_sizes: Sequence[int], dimensions: Sequence[int] | None) -> Any:
    return (x if dimensions is None else x.transpose(dimensions)).reshape(new_sizes)


def _slice(x: Any, *, start_indices: Any, limit_indices: Any, strides: Any) -> Any:
    return x[tuple(map(slice, start_indices, limit_indices, strides or [1] * x.ndim))]


def _window(shape: Sequence[int], starts: Sequence[Any], sizes: Sequence[int]) -> tuple[slice, ...]:
    firsts = (
        min(max(int(k), 0), n - size) for k, n, size in zip(starts, shape, sizes, strict=True)
    )
    return tuple(slice(first, first + size) for first, size in zip(firsts, sizes, strict=True))


def _update_slice(x: Any, update: Any, *starts: Any) -> Any:
    x = np.array(x)
    x[_window(x.shape, starts, update.shape)] = update
    return x


def _pad(x: Any, value: object, *, padding_config: Sequence[tuple[int, int, int]]) -> Any:
    shape, inside, kept = [], [], []
    for size, (low, high, between) in zip(x.shape, padding_config, strict=True):
        spread = size + max(size - 1, 0) * between
        shape.append(max(low, 0) + spread + max(high, 0))
        inside.append(slice(max(low, 0), max(low, 0) + spread, between + 1))
        kept.append(slice(max(-low, 0), shape[-1] - max(-high, 0)))
    padded = np.full(shape, value)
    padded[tuple(inside)] = x
    return padded[tuple(kept)]


def _iota(*, dtype: np.dtype, shape: Sequence[int], dimension: int) -> Any:
    line = np.arange(shape[dimension], dtype=dtype)
    return _broadcast(line, shape=shape, broadcast_dimensions=(dimension,))


def _reduction(function: np.ufunc) -> Rule:
    return lambda x, *, axes: function.reduce(x, tuple(axes), x.dtype)


def _running(function: np.ufunc) -> Rule:
    def rule(x: Any, *, axis: int, reverse: bool) -> Any:
        turned = functools.partial(np.flip, axis=axis) if reverse else _same
        return turned(function.accumulate(turned(x), axis, x.dtype))

    return rule


def _sort(*operands: Any, dimension: int, num_keys: int) -> Any:
    order = np.lexsort(operands[:num_keys][::-1], axis=dimension)
    return [np.take_along_axis(x, order, dimension) for x in operands]


def _dot(x: Any, y: Any, *, dimension_numbers: Any) -> Any:
    summed, batch = dimension_numbers
    left, right = list(range(x.ndim)), list(range(x.ndim, x.ndim + y.ndim))
    for a, b in (*zip(*summed, strict=True), *zip(*batch, strict=True)):
        right[b] = left[a]
    free = [k for k in left + right if (k in left) != (k in right)]
    return np.einsum(x, left, y, right, [*batch[0], *free])


def _places(
    shape: Sequence[int],
    indices: Any,
    sizes: Sequence[int],
    window_axes: Sequence[int],
    dropped: Sequence[int],
    started: Sequence[int],
    batched: Sequence[int],
    indices_batched: Sequence[int],
) -> tuple[tuple[Any, ...], Any]:
    """The operand's index of each element of a gather or scatter, and whether it lay inside."""
    rank = indices.ndim - 1 + len(window_axes)
    batch_axes = [axis for axis in range(rank) if axis not in window_axes]
    windows = iter(window_axes)

    def along(axis: int, size: int) -> Any:
        return np.arange(size).reshape([size if k == axis else 1 for k in range(rank)])

    inside = np.expand_dims(np.ones(indices.shape[:-1], bool), tuple(window_axes))
    places = []
    for axis, (length, size) in enumerate(zip(shape, sizes, strict=True)):
        place = np.zeros(inside.shape, int)
        if axis in started:
            start = np.expand_dims(indices[..., started.index(axis)], tuple(window_axes))
            place = np.clip(start.astype(int), 0, length - size)
            inside = inside & (place == start)
        if axis in batched:
            own = indices_batched[batched.index(axis)]
            place = place + along(batch_axes[own], indices.shape[own])
        elif axis not in dropped:
            place = place + along(next(windows), size)
        places.append(place)
    return tuple(places), inside


def _gather(
    x: Any, indices: Any, *, dimension_numbers: Any, slice_sizes: Any, mode: Any, fill_value: Any
) -> Any:
    places, inside = _places(x.shape, indices, slice_sizes, *dimension_numbers)
    if mode.name == "FILL_OR_DROP" and not inside.all():
        return np.where(inside, x[places], np.asarray(fill_value, x.dtype))
    return x[places]


def _scattering(combine: np.ufunc | None) -> Rule:
    def rule(x: Any, indices: Any, updates: Any, *, dimension_numbers: Any, mode: Any) -> Any:
        window_axes, dropped, _, batched, _ = dimension_numbers
        lengths = (updates.shape[axis] for axis in window_axes)
        sizes = [1 if axis in (*dropped, *batched) else next(lengths) for axis in range(x.ndim)]
        places, inside = _places(x.shape, indices, sizes, *dimension_numbers)
        kept = np.broadcast_to(inside | (mode.name == "CLIP"), updates.shape)
        places = tuple(np.broadcast_to(place, updates.shape)[kept] for place in places)
        x = np.array(x)
        if combine is None:
            x[places] = updates[kept]
        else:
            combine.at(x, places, updates[kept])
        return x

    return rule


_SAME_NAME = "abs sign floor ceil sqrt cbrt square exp exp2 expm1 log log1p nextafter real imag"
_SAME_NAME += " sin cos tan sinh cosh tanh asin acos atan atan2 asinh acosh atanh add pow conj"
ELEMENTWISE: dict[str, Rule] = {name: getattr(np, name) for name in _SAME_NAME.split()} | {
    "add_any": np.add,
    "sub": np.subtract,
    "mul": np.multiply,
    "div": _divide,
    "rem": np.fmod,
    "neg": np.negative,
    "max": np.maximum,
    "min": np.minimum,
    "eq": np.equal,
    "ne": np.not_equal,
    "lt": np.less,
    "le": np.less_equal,
    "gt": np.greater,
    "ge": np.greater_equal,
    "and": np.bitwise_and,
    "or": np.bitwise_or,
    "xor": np.bitwise_xor,
    "not": np.invert,
    "shift_left": np.left_shift,
    "shift_right_arithmetic": np.right_shift,
    "is_finite": np.isfinite,
    "select_n": _select,
    "rsqrt": lambda x: 1 / np.sqrt(x),
    "clamp": lambda low, x, high: np.minimum(np.maximum(x, low), high),
    # The total order of sorting, in which NaN is the greatest.
    "lt_to": lambda x, y: (x < y) | ((x == x) & (y != y)),
    "le_to": lambda x, y: (x <= y) | (y != y),
}
RULES: dict[str, Rule] = {
    "jaxorbit_root": lambda root, *_: root,
    "convert_element_type": _convert,
    "bitcast_convert_type": lambda x, *, new_dtype: np.array(x).view(new_dtype),
    "round": _round,
    "integer_pow": _integer_power,
    "broadcast_in_dim": _broadcast,
    "reshape": _reshape,
    "squeeze": lambda x, *, dimensions: np.squeeze(x, tuple(dimensions)),
    "transpose": lambda x, *, permutation: x.transpose(permutation),
    "rev": lambda x, *, dimensions: np.flip(x, dimensions),
    "concatenate": lambda *parts, dimension: np.concatenate(parts, dimension),
    "stack": lambda *parts, axis: np.stack(parts, axis),
    "unstack": lambda x, *, axis: list(np.moveaxis(x, axis, 0)),
    "split": lambda x, *, sizes, axis: np.split(x, np.cumsum(sizes)[:-1], axis),
    "tile": lambda x, *, reps: np.tile(x, reps),
    "slice": _slice,
    "dynamic_slice": lambda x, *starts, slice_sizes: x[_window(x.shape, starts, slice_sizes)],
    "dynamic_update_slice": _update_slice,
    "pad": _pad,
    "iota": _iota,
    "empty": lambda *, shape, dtype: np.zeros(shape, dtype),
    "platform_index": lambda *, platforms: np.int32(platforms.index(None)),
    "reduce_sum": _reduction(np.add),
    "reduce_prod": _reduction(np.multiply),
    "reduce_max": _reduction(np.maximum),
    "reduce_min": _reduction(np.minimum),
    "reduce_and": _reduction(np.logical_and),
    "reduce_or": _reduction(np.logical_or),
    "argmax": lambda x, *, axes, index_dtype: x.argmax(axes[0]).astype(index_dtype),
    "argmin": lambda x, *, axes, index_dtype: x.argmin(axes[0]).astype(index_dtype),
    "cumsum": _running(np.add),
    "cumprod": _running(np.multiply),
    "cummax": _running(np.maximum),
    "cummin": _running(np.minimum),
    "sort": _sort,
    "dot_general": _dot,
    "gather": _gather,
    "scatter": _scattering(None),
    "scatter-add": _scattering(np.add),
    "jaxorbit_product": lambda x, *, rows: np.tensordot(np.array(rows), x, 1),
}
IDENTITIES = {"copy", "stop_gradient", "optimization_barrier", "jaxorbit_store", "name", "stage"}
