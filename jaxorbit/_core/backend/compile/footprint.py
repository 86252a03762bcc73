"""Estimate a program's working memory from its trace, before it is compiled."""

import math
from collections.abc import Iterable, Sequence
from typing import Any

from jax.extend import core
from jax.extend.core import Jaxpr


def _bytes(variables: Iterable[Any]) -> int:
    kinds = (variable.aval for variable in variables)
    return sum(math.prod(k.shape) * k.dtype.itemsize for k in kinds if hasattr(k, "dtype"))


def _variables(atoms: Sequence[Any]) -> list[Any]:
    return [atom for atom in atoms if not isinstance(atom, core.Literal)]


def _inner_programs(params: dict[str, Any]) -> list[Any]:
    inner = list(core.jaxprs_in_params(params))
    platforms = params.get("branches_platforms") or ()
    return [inner[platforms.index(None)]] if None in platforms else inner


def footprint(jaxpr: Jaxpr) -> int:
    """The most bytes that are live at once off a CPU, arguments apart, if nothing were fused."""
    live = set(_variables(jaxpr.outvars))
    given = {*jaxpr.invars, *jaxpr.constvars}
    held = peak = _bytes(live - given)
    for equation in reversed(jaxpr.eqns):
        made = live.intersection(equation.outvars)
        if not made:
            continue
        read = set(_variables(equation.invars)) - live - given
        inner = max(map(footprint, _inner_programs(equation.params)), default=0)
        held += _bytes(read) - _bytes(made)
        peak = max(peak, held + max(inner, _bytes(made)))
        live -= made
        live |= read
    return peak
