"""What all results have in common."""

import collections
import inspect
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any, ClassVar, Self, dataclass_transform

import jax
import jax.numpy as jnp
from jax import Array

from jaxorbit._core.display import described
from jaxorbit._core.tables import data_frame
from jaxorbit.status import Status


class _NamedTupleType(type):
    """Makes a named tuple of a class with fields. ``typing.NamedTuple`` allows no other base."""

    def __new__(cls, name: str, bases: tuple[type, ...], body: dict[str, Any]) -> type:
        body = {"__slots__": (), **body}
        draft = super().__new__(cls, name, bases, dict(body))
        hints = inspect.get_annotations(draft)
        if not hints:
            return draft
        defaults = [body.pop(field) for field in hints if field in body]
        fields = collections.namedtuple(name, hints, defaults=defaults)  # type: ignore[misc]
        fields.__new__.__annotations__ = hints
        return super().__new__(cls, name, (*bases, fields), body)


@dataclass_transform(frozen_default=True)
class _Fields(tuple[Any, ...], metaclass=_NamedTupleType):
    if TYPE_CHECKING:
        _fields: ClassVar[tuple[str, ...]]

        @classmethod
        def _make(cls, values: Iterable[Any]) -> Self: ...

        def _asdict(self) -> dict[str, Any]: ...

        def _replace(self, **values: Any) -> Self: ...


class Result(_Fields):
    """Base of every result: a named tuple, and so a pytree, that prints briefly.

    A released one can gain properties but no field, since callers unpack it.
    """

    # For a history: the first of its fields with the axes that follow the time's, then the others.
    if TYPE_CHECKING:
        _rows: ClassVar[tuple[Any, ...]]
        _padded: ClassVar[str]
        _own_axes: ClassVar[dict[str, int]]
    _rows = ()
    _padded = ""  # the field whose NaN marks the places that are only padding
    _own_axes = {}  # by field, how many follow the batch's; needed where no status shows that

    def to_pandas(self) -> Any:
        """This result as a table, in the library's units. It needs pandas.

        Returns:
            A ``DataFrame`` with a row for each member of the batch; for a history, for each of its
            times. Vectors become several columns, and statuses their names. What does not fit those
            rows is left out, such as a history's ``end_state``, and so are a ``Conic`` and the
            padding of a list such as passes or events.
        """
        return data_frame(self)

    def __repr__(self) -> str:
        return described(type(self).__name__, self._asdict())


class Outcome(Result):
    """A result with a field ``status``."""

    @property
    def ok(self) -> Array:
        """Whether each member succeeded. To stop at a terminal event is to succeed."""
        return self.status <= Status.EVENT  # type: ignore[attr-defined]


def nan_unless(values: Array, kept: Array) -> Array:
    """``values`` with NaN where ``kept``, which lacks their trailing axes, is False."""
    return jnp.where(kept.reshape(kept.shape + (1,) * (values.ndim - kept.ndim)), values, jnp.nan)


def statuses(code: Any, *inputs: Any) -> Array:
    """``code`` as an array of statuses, with INVALID_INPUT wherever an input is NaN or infinite.

    Each input has the shape of the batch, or broadcasts to it; sum a vector's components first.
    """
    finite = jnp.isfinite(sum(inputs))
    return jnp.where(finite, code, Status.INVALID_INPUT).astype(jnp.int32)


def by_member(wanted: Array, new: Any, old: Any) -> Any:
    """Of two like pytrees, ``new`` for the members that are ``wanted`` and ``old`` for the rest."""

    def chosen(new: Array, old: Array) -> Array:
        return jnp.where(wanted.reshape(wanted.shape + (1,) * (new.ndim - wanted.ndim)), new, old)

    return jax.tree.map(chosen, new, old)
