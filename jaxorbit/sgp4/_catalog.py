"""Sets of SGP4 mean elements."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxorbit._core import validate
from jaxorbit._core.backend.placement import sharding_of
from jaxorbit._core.backend.tracing import namespace
from jaxorbit._core.model import Model, static
from jaxorbit._core.typing import Anomaly, Numeric, Radians, RadPerSecond
from jaxorbit.time import Epoch, EpochLike

ELEMENTS = ("mean_motion", "e", "i", "raan", "argp", "mean_anomaly", "bstar")


class Label(NamedTuple):
    """What an element set carries that SGP4 does not use."""

    name: str = ""
    number: int = 0
    designator: str = ""  # as in an OMM: 1998-067A
    classification: str = "U"
    element_set: int = 999
    revolution: int = 0
    ephemeris_type: int = 0
    half_n_dot: float = 0.0  # rev/day²
    sixth_n_ddot: float = 0.0  # rev/day³
    zero_exponents: str = "++"  # the signs that the TLE wrote for exponents of zero


@dataclass(frozen=True, eq=False)
class _Labels:
    """Compared by identity, so that ``jit`` need not hash a whole catalog's names."""

    rows: Sequence[Label]


class Catalog(Model):
    """SGP4 mean elements for N objects, in TEME; a pytree whose leaves have shape ``(N,)``.

    These are not osculating elements, and mean something only to ``sgp4.propagate``. Index it like
    an array, or look an object up with ``find``.

    Args:
        epoch: of each set.
        mean_motion: Kozai mean motion, rad/s.
        e: the eccentricity.
        i: the inclination, rad.
        raan: the right ascension of the ascending node, rad.
        argp: the argument of periapsis, rad.
        mean_anomaly: rad.
        bstar: drag term, per Earth radius.
        names: labels, for look-up and for writing.
        numbers: the catalog numbers, likewise.
    """

    epoch: Epoch
    mean_motion: Any
    e: Any
    i: Any
    raan: Any
    argp: Any
    mean_anomaly: Any
    bstar: Any
    _labels: _Labels = static()

    def __init__(
        self,
        epoch: EpochLike,
        mean_motion: RadPerSecond,
        e: Numeric,
        i: Radians,
        raan: Radians,
        argp: Radians,
        mean_anomaly: Anomaly,
        bstar: Numeric = 0.0,
        *,
        names: Sequence[str] | None = None,
        numbers: Sequence[int] | None = None,
    ) -> None:
        wanted = "in rad/s (multiply revolutions a day by 2π/86400)"
        mean_motion = validate.checked(
            mean_motion, "mean_motion", lambda n: (n > 0) & (n < 0.01), wanted
        )
        e = validate.checked(e, "e", lambda x: (x >= 0) & (x < 1), "from 0 to under 1")
        values = mean_motion, e, validate.inclination(i, "i"), raan, argp, mean_anomaly, bstar
        fields = {name: validate.real(x, name) for name, x in zip(ELEMENTS, values, strict=True)}
        fields["epoch"] = Epoch(epoch)
        shape = validate.common_shape({"": (1,)} | {name: x.shape for name, x in fields.items()})
        if len(shape) != 1:
            raise ValueError(f"A Catalog's elements must be numbers or of shape (N,); got {shape}.")

        def for_each(x: Any) -> Any:
            is_kept = x.shape == shape and sharding_of(x)
            return x if is_kept else namespace(x).broadcast_to(x, shape)

        self._set(**jax.tree.map(for_each, fields))
        names = [""] * shape[0] if names is None else names
        numbers = range(1, shape[0] + 1) if numbers is None else numbers
        if isinstance(names, str) or not len(names) == len(numbers) == shape[0]:
            raise ValueError(f"names and numbers must be lists of {shape[0]}, one for each object.")
        self._set(_labels=_Labels([Label(a, int(b)) for a, b in zip(names, numbers, strict=True)]))

    @classmethod
    def _from_sets(cls, epoch: Epoch, elements: np.ndarray, labels: Sequence[Label]) -> "Catalog":
        """From ``ELEMENTS`` ``(N, 7)`` that a reader has checked."""
        catalog = object.__new__(cls)
        catalog._set(epoch=epoch, **dict(zip(ELEMENTS, elements.T.copy(), strict=True)))
        return catalog._labelled(labels)

    def _labelled(self, rows: Sequence[Label]) -> "Catalog":
        return self._with(_labels=_Labels(rows))

    @property
    def names(self) -> list[str]:
        """The objects' names; empty where the source had none."""
        return [row.name for row in self._labels.rows]

    @property
    def numbers(self) -> np.ndarray:
        """The catalog (NORAD) numbers."""
        return np.array([row.number for row in self._labels.rows], int)

    @property
    def designators(self) -> list[str]:
        """The international designators, as in "1998-067A"."""
        return [row.designator for row in self._labels.rows]

    def __len__(self) -> int:
        return len(self._labels.rows)

    def __getitem__(self, index: Any) -> "Catalog":
        if isinstance(index, str):
            return self.find(index)
        rows = np.atleast_1d(np.arange(len(self))[index])
        return jax.tree.map(lambda x: x[rows], self)._labelled([self._labels.rows[k] for k in rows])

    def __iter__(self) -> Iterator["Catalog"]:
        return (self[k] for k in range(len(self)))

    def find(self, key: str | int) -> "Catalog":
        """Look an object up.

        Args:
            key: its name in any letter case, its catalog number or its designator.

        Returns:
            A catalog of its sets.
        """
        text = str(key).strip().upper()
        number = int(text) if text.isdecimal() else None
        labels = self._labels.rows
        rows = [
            k
            for k, x in enumerate(labels)
            if x.number == number or text in (x.name.upper(), x.designator)
        ]
        if not rows:
            near = [x.name for x in labels if text in x.name.upper()][:5]
            hint = f" Names that contain it: {', '.join(near)}." if near else ""
            raise LookupError(f"No element set has the name or number {key!r}.{hint}")
        return self[np.array(rows)]

    def replace(self, **elements: Numeric) -> "Catalog":
        """Change some elements.

        Args:
            **elements: new values by the constructor's names, such as ``bstar=...``.

        Returns:
            A copy. This catalog is unchanged.
        """
        current = {name: getattr(self, name) for name in ("epoch", *ELEMENTS)}
        labels: dict[str, Any] = {"names": self.names, "numbers": self.numbers}
        given: dict[str, Any] = current | labels | elements
        return Catalog(**given)._with(_labels=self._labels)

    def __repr__(self) -> str:
        return f"<Catalog of {len(self)} element sets>"
