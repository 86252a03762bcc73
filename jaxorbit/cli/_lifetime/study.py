"""Lifetimes and their verdicts, as a table, a summary and a picture."""

import contextlib
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

from jaxorbit.cli._lifetime.fleet import Fleet, years_of
from jaxorbit.cli._report import rows_of
from jaxorbit.constants import YEAR
from jaxorbit.status import Status

MEMBERS = 39  # so that the 5th and the 95th percentile are each the second from an end
_PERCENTILES = (5, 50, 95)
_DRAWN_TIMES = 250
_MOST_DRAWN = 6
_LISTED = 30


@contextlib.contextmanager
def _said_already() -> Iterator[None]:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "This flight outlasts its data")
        yield


class Study:
    """A fleet flown under the expected Sun, and under drawn futures."""

    def __init__(self, fleet: Fleet, limit: float, horizon: float, members: int, seed: int) -> None:
        self.fleet = fleet
        self.limit = limit
        self.horizon = horizon
        path = fleet.propagate([horizon * YEAR], members, seed)
        years = years_of(path)
        self.status = np.asarray(path.status)[:, 0]
        self.years = years[:, 0]
        self.drawn = years[:, 1:] if members else None

    def _dates(self, years: np.ndarray) -> np.ndarray:
        dates = (self.fleet.epoch + YEAR * np.where(np.isfinite(years), years, 0.0)).iso(digits=0)
        never = np.where(years == np.inf, f"over {self.horizon:g} years", "-")
        return np.where(np.isfinite(years), np.asarray(dates).astype("U10"), never)

    def table(self, with_remedy: bool) -> dict[str, np.ndarray]:
        fleet, years = self.fleet, self.years
        failure = np.array([Status(code).name for code in self.status.tolist()])
        verdict = np.where(years <= self.limit, "meets", np.where(years > 0, "exceeds", failure))
        table = {"id": fleet.ids, "name": fleet.names, "reentry_utc": self._dates(years)}
        table |= {"lifetime_years": years, "verdict": verdict}
        if self.drawn is not None:
            for share in _PERCENTILES:
                at = np.percentile(self.drawn, share, axis=1, method="inverted_cdf")
                table[f"percentile_{share}_utc"] = self._dates(at)
            table["futures_within_limit_percent"] = 100 * (self.drawn <= self.limit).mean(axis=1)
        late = np.flatnonzero(years > self.limit)
        if with_remedy and len(late):
            burn, area = np.full((2, len(years)), np.nan)
            with _said_already():
                burn[late], area[late] = fleet.rows(late).remedies(self.limit)
            table |= {"least_burn_m_s": 1e3 * burn, "or_least_area_m2": area}
        return table

    def summary(self, table: dict[str, np.ndarray], whole: bool) -> dict[str, Any]:
        head = {"epoch_utc": self.fleet.epoch.iso(digits=0), "limit_years": self.limit}
        rows = rows_of(table)
        if len(rows) == 1:
            return head | {key: value for key, value in rows[0].items() if value != ""}
        counts = {"orbits": len(rows), "within_limit": int((self.years <= self.limit).sum())}
        return head | counts | {"lifetimes": rows if whole else rows[:_LISTED]}

    def draw(self, plot: Any) -> Any:
        few = self.fleet.rows(slice(_MOST_DRAWN))
        longest = np.nan_to_num(self.years[:_MOST_DRAWN], posinf=self.horizon).max()
        with _said_already():
            path = few.propagate(np.linspace(0.0, longest * YEAR, _DRAWN_TIMES))
        names = [name or key for key, name in zip(few.ids, few.names, strict=True)]
        ax = plot.decay(path, names=names if len(names) > 1 else None)
        if self.limit < 1.5 * longest:
            ax.axvline(self.limit, color="tab:red", linestyle=":", label="Limit")
        if self.drawn is not None and len(names) == 1:
            span = np.percentile(np.minimum(self.drawn, self.horizon), _PERCENTILES[::2])
            ax.axvspan(*span, color="grey", alpha=0.2, label="Re-entry in 90 % of futures")
        ax.legend()
        return ax
