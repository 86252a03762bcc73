"""What every public function promises, whatever it computes."""

import inspect
import typing
import warnings
import zlib

import astropy.units
import jax
import numpy as np
import pytest
from public_calls import CALLS, NOT_SWEPT

import jaxorbit as jo

CLOSED_FORMS = [name for name, call in CALLS.items() if not call.flies]


def members(name):
    """A batch: two seeded members near the ordinary call, then one with a NaN in each argument."""
    numbers = CALLS[name].numbers
    nearby = 1 + 1e-4 * np.random.default_rng(zlib.crc32(name.encode())).uniform(
        -1, 1, len(numbers)
    )
    batch = {}
    for k, (key, value) in enumerate(numbers.items()):
        rows = np.stack([value, value * nearby[k], *[value] * len(numbers)])
        rows.reshape(len(rows), -1)[2 + k, 0] = np.nan
        batch[key] = rows
    return batch


def leaves(result):
    return [np.asarray(leaf) for leaf in jax.tree.leaves(result)]


def assert_same(ours, expected, rtol=1e-8):
    for a, b in zip(ours, expected, strict=True):
        a, b = np.broadcast_arrays(a.astype(np.result_type(a, float)), b)
        size = np.max(abs(a), initial=1e-4, where=np.isfinite(a))
        np.testing.assert_allclose(a, b, rtol=rtol, atol=rtol * size)


def assert_nan_shows(result, names, count):
    """Each spoiled member fails or holds a NaN, unless that argument does not matter at all."""
    rows = [leaf for leaf in leaves(result) if leaf.shape[:1] == (count,)]
    for member, name in enumerate(names, 2):
        if hasattr(result, "ok"):
            assert not np.any(result.ok[member]), f"OK with a NaN in {name}"
        else:
            shows = any((np.isnan(x[member]) & ~np.isnan(x[0])).any() for x in rows)
            assert shows, f"no NaN out for a NaN in {name}"


def test_every_public_function_is_swept():
    functions = {name for name in jo.__all__ if inspect.isfunction(getattr(jo, name))}
    for module in (getattr(jo, name) for name in jo.__all__ if name != "io"):
        for name in module.__all__ if inspect.ismodule(module) else ():
            if inspect.isfunction(getattr(module, name)):
                functions.add(f"{module.__name__.split('.')[1]}.{name}")
    assert functions - set(CALLS) == NOT_SWEPT


@pytest.mark.sweep
@pytest.mark.parametrize("name", CALLS)
def test_eager_jit_and_vmap_agree_and_a_nan_member_is_never_ok(name):
    function, numbers, broadcasts, _ = CALLS[name]
    batch, count = members(name), 2 + len(numbers)
    with warnings.catch_warnings(action="error", category=jo.SlipWarning):
        mapped = jax.jit(jax.vmap(lambda given: function(**given)))(batch)
        eager = function(**(batch if broadcasts else numbers))
    first_two = [leaf[:2] for leaf in leaves(mapped)]
    assert_nan_shows(mapped, numbers, count)
    if hasattr(mapped, "ok"):
        assert np.all(mapped.ok[:2])
    if broadcasts:
        assert_nan_shows(eager, numbers, count)
        whole = zip(leaves(eager), leaves(mapped), strict=True)
        assert_same([a[:2] if a.shape == b.shape else a for a, b in whole], first_two)
    else:
        assert_same(leaves(eager), [leaf[0] for leaf in first_two])
    if not CALLS[name].flies:  # for those, jit of the whole batch has been compiled above
        alone = jax.jit(lambda given: function(**given))(numbers)
        assert_same(leaves(alone), [leaf[0] for leaf in first_two])


def declared_unit(function, name):
    hint = typing.get_type_hints(getattr(function, "func", function), include_extras=True).get(name)
    for option in (hint, *typing.get_args(hint)):
        if marks := getattr(option, "__metadata__", None):
            return next(iter(marks[0].symbols), None)
    return None


@pytest.mark.sweep
@pytest.mark.parametrize("name", CLOSED_FORMS)
def test_every_argument_takes_lists_masks_and_units(name):
    function, numbers = CALLS[name].function, members(name)
    if not CALLS[name].broadcasts:
        numbers = CALLS[name].numbers
    expected = leaves(function(**numbers))
    masked = {
        k: np.ma.array(np.nan_to_num(x, nan=1.0), mask=np.isnan(x)) for k, x in numbers.items()
    }
    assert_same(leaves(function(**masked)), expected, 1e-14)
    assert_same(leaves(function(**{k: x.tolist() for k, x in numbers.items()})), expected, 1e-14)
    for key, value in numbers.items():
        with pytest.raises(TypeError, match="in cd"):
            function(**numbers | {key: value * astropy.units.candela})
        if unit := declared_unit(function, key):
            quarters = astropy.units.Unit(unit) / 4  # a power of two, so that nothing is rounded
            given = numbers | {key: astropy.units.Quantity(4 * value, quarters)}
            assert_same(leaves(function(**given)), expected, 1e-14)
