"""The conversion and the checks that every public function applies to its numbers."""

import functools
import inspect
import sys
import typing
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, TypeVar, cast

import jax
import numpy as np

from jaxorbit._core import edits, slips, units
from jaxorbit._core.backend.compile import host
from jaxorbit._core.backend.placement import apart_from_mesh
from jaxorbit._core.backend.tracing import namespace
from jaxorbit._core.typing import Role, Unit
from jaxorbit._core.validate import warn
from jaxorbit.exceptions import SlipWarning

F = TypeVar("F", bound=Callable[..., Any])


class _Parameter(NamedTuple):
    unit: Unit
    is_array: bool  # as opposed to a tuple of arrays


def _parameter(annotation: Any) -> _Parameter | None:
    """The unit in an annotation such as ``Km``, ``Km | None`` or ``tuple[Km, Km]``."""
    origin = typing.get_origin(annotation)
    inner = typing.get_args(annotation)
    if origin is typing.Annotated:
        return next((_Parameter(x, True) for x in inner if isinstance(x, Unit)), None)
    if origin is not None and issubclass(origin if isinstance(origin, type) else object, Mapping):
        return None
    found = next(filter(None, map(_parameter, inner)), None)
    return found._replace(is_array=False) if found and origin is tuple else found


@functools.cache
def _parameters(owner: Any) -> dict[str, _Parameter]:
    """The parameters of a function, or the fields of a named tuple, that have a unit."""
    found = {name: _parameter(hint) for name, hint in inspect.get_annotations(owner).items()}
    return {name: parameter for name, parameter in found.items() if parameter}


def _stacked(items: Any) -> Any:
    try:
        array = namespace(items).asarray(items)
    except (TypeError, ValueError):  # the function says what is wrong with it
        return items
    return array if units.is_plain(array) else items


def _admitted(value: Any, name: str, parameter: _Parameter | None) -> Any:
    if units.is_plain(value):
        return value
    if isinstance(value, tuple) and hasattr(value, "_fields"):
        # A range, such as ``Between``, takes the unit of its parameter.
        fields = _parameters(type(value)) or dict.fromkeys(value._fields, parameter)
        own = {key: _admitted(getattr(value, key), key, fields[key]) for key in fields}
        return value._replace(**own)  # type: ignore[attr-defined]
    if parameter is None or hasattr(type(value), "_known_size"):  # elements have their own units
        return value
    if parameter.unit.role is Role.INSTANT and units.is_date(value):
        return value
    value = units.magnitude(value, name, parameter.unit)
    return _stacked(value) if parameter.is_array and isinstance(value, list | tuple) else value


def _mu_of(given: Mapping[str, Any], defaults: Mapping[str, Any]) -> Any:
    """The call's own ``mu``, or that of a model which it is given."""
    if "mu" in given or "mu" in defaults:
        return given.get("mu", defaults.get("mu"))
    models = (value for value in given.values() if hasattr(type(value), "__dataclass_fields__"))
    return next((mu for model in models if (mu := getattr(model, "mu", None)) is not None), None)


def _slips(given: Mapping[str, Any], parameters: Mapping[str, _Parameter], mu: Any) -> list[str]:
    found: list[str] = []
    for name, value in given.items():
        if isinstance(value, tuple) and hasattr(value, "_fields"):
            found += _slips(value._asdict(), _parameters(type(value)), mu)  # type: ignore[attr-defined]
        elif name in parameters and units.is_plain(value):
            found += slips.found(name, value, parameters[name].unit.role, mu)
        elif name != "self" and hasattr(type(value), "_known_size"):  # orbital elements
            found += slips.found("The semi-major axis", value._known_size, Role.RADIUS, mu)
    return found


def _called_by_user() -> bool:
    """Whether the public function's caller typed its arguments, as a command's user does too."""
    frame = sys._getframe(2)
    while frame.f_back and frame.f_globals is globals():  # through also_spelled
        frame = frame.f_back
    module = frame.f_globals.get("__name__", "")
    return not module.startswith("jaxorbit.") or module.startswith("jaxorbit.cli")


def public(function: F) -> F:
    """Convert each argument to the unit in its annotation, and warn of the first likely slip.

    Quantities and durations become plain numbers, masked entries NaN, and sequences arrays.
    """
    parameters = _parameters(function)
    signature = inspect.signature(function).parameters
    order = [name for name, p in signature.items() if p.kind is p.POSITIONAL_OR_KEYWORD]
    defaults = {name: p.default for name, p in signature.items() if p.default is not p.empty}

    allowance = host.Allowance()

    @functools.wraps(function)
    def call(*args: Any, **kwargs: Any) -> Any:
        named = dict(zip(order, args, strict=False))
        named = {k: _admitted(value, k, parameters.get(k)) for k, value in named.items()}
        kwargs = {k: _admitted(value, k, parameters.get(k)) for k, value in kwargs.items()}
        if is_users := _called_by_user():
            edits.user_has_run()
        # A model's constants and tables are on the host, and go to the devices by design.
        with apart_from_mesh(), jax.transfer_guard_host_to_device("allow"), host.on_host(allowance):
            result = function(*named.values(), *args[len(named) :], **kwargs)
        # Afterwards, so that a value which is refused gives only its error.
        if is_users:
            given = named | kwargs
            with np.errstate(all="ignore"):
                found = _slips(given, parameters, _mu_of(given, defaults))
            if found:
                warn(found[0], SlipWarning)
        return result

    return cast(F, call)


def also_spelled(**released: str) -> Callable[[F], F]:
    """Let a function take a parameter by the name that the rest of the library gives it.

    Each keyword is that name, and its value the name under which the parameter was released.
    """

    def decorate(function: F) -> F:
        for usual, own in released.items():
            note = f"``{usual}=`` is another name for ``{own}=``."
            function.__doc__ = f"{inspect.cleandoc(function.__doc__ or '')}\n\n{note}"

        @functools.wraps(function)
        def call(*args: Any, **kwargs: Any) -> Any:
            for usual, own in released.items():
                if usual in kwargs and own in kwargs:
                    raise TypeError(f"{usual} and {own} are the same parameter; give one.")
            return function(*args, **{released.get(key, key): x for key, x in kwargs.items()})

        return cast(F, call)

    return decorate
