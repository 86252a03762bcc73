"""Any file of orbits, as states, as ephemerides or as element sets."""

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxorbit import frames
from jaxorbit._core.results import Result
from jaxorbit.ephemeris import LARGEST_JUMP, Samples, by_object
from jaxorbit.frames import check_center
from jaxorbit.io._ccsds.maneuvers import spent_by
from jaxorbit.io._ccsds.ocm import Ocm, ocm_of, trajectories_of
from jaxorbit.io._ccsds.oem import oem_of
from jaxorbit.io._ccsds.opm import Opm, as_ephemeris, opms_of
from jaxorbit.io._ephemeris.cpf import cpf_of
from jaxorbit.io._ephemeris.elements import catalog_of
from jaxorbit.io._ephemeris.flights import is_npz, npz_rows
from jaxorbit.io._ephemeris.horizons import horizons_of
from jaxorbit.io._ephemeris.sp3 import sp3_of
from jaxorbit.io._ephemeris.starlink import starlink_of
from jaxorbit.io._ephemeris.stk import stk_of
from jaxorbit.io._ephemeris.tracks import MEAN_NOTICE, agreement, segments_of
from jaxorbit.io._tables.csv import Column, csv_text, write_csv
from jaxorbit.io._tables.states import PROPERTIES, StateRows, table_rows
from jaxorbit.io._text.kinds import ELEMENT_KINDS, ORBIT_KINDS, kind_of, wrong_kind
from jaxorbit.io._text.reading import PathLike, Text
from jaxorbit.sgp4 import Catalog
from jaxorbit.time import Epoch

EPHEMERIS_READERS = {
    "oem": oem_of,
    "sp3": lambda text: list(sp3_of(text).values()),
    "ocm": trajectories_of,
    "cpf": cpf_of,
    "starlink": starlink_of,
    "stk": stk_of,
    "horizons": horizons_of,
}


class States(Result):
    """The states of N objects.

    Attributes:
        ids: ``(N,)`` as text.
        names: ``(N,)``.
        epoch: ``(N,)``, or None if the file has no dates.
        states: ``(N, 6)`` on GCRF axes, km and km/s.
        center: the central body.
        properties: whichever of mass (kg), area, drag_area, solar_area (m²), cd and cr the file
            gives, each ``(N,)``; NaN for an empty cell. If the file labels any state as that of a
            mean orbit, "mean" is 1 for those and 0 for the others.
    """

    ids: np.ndarray
    names: np.ndarray
    epoch: Epoch | None
    states: np.ndarray
    center: str
    properties: dict[str, np.ndarray]
    _own_axes = {"states": 1}


def _in_gcrf(states: np.ndarray, own_frames: np.ndarray, epoch: Epoch | None) -> np.ndarray:
    states = states.copy()
    for frame in np.unique(own_frames[own_frames != "GCRF"]):
        rows = own_frames == frame
        states[rows] = frames.transform(states[rows], str(frame), "GCRF", epoch and epoch[rows])
    return states


def _runs(keys: np.ndarray) -> list[np.ndarray]:
    """The rows of each key, with the keys in the order in which they first appear."""
    _, first, which = np.unique(keys, return_index=True, return_inverse=True)
    order = np.argsort(first[which], kind="stable")
    return np.split(order, np.flatnonzero(np.diff(which[order])) + 1)


class Source:
    """A file that is read once, and then asked for what it holds."""

    def __init__(
        self,
        path: PathLike,
        *,
        center: str = "earth",
        skip_bad: bool = False,
        flies_maneuvers: bool = False,
    ) -> None:
        self._center = center
        self._flies_maneuvers = flies_maneuvers
        if is_npz(path):
            self.kind = "npz"
            self._text = Text("(arrays)", path)
        else:
            self._text = Text.read(path, skip_bad=skip_bad)
            self.kind = kind_of(self._text)
            if self.kind not in ORBIT_KINDS:
                raise wrong_kind(self._text, self.kind)

    @property
    def holds_element_sets(self) -> bool:
        return self.kind in ELEMENT_KINDS

    @property
    def holds_ephemerides(self) -> bool:
        """Whether it follows its objects through time, rather than giving one state of each."""
        if self.kind not in ("table", "npz"):
            return self.kind in EPHEMERIS_READERS
        rows = self._rows
        if rows.epoch is None or not np.ptp(times := rows.epoch - rows.epoch[0]):
            return False
        if rows.keys is not None:
            repeated = [own for own in _runs(rows.keys) if len(own) > 1]
            if not repeated or not all(np.ptp(times[own]) > 0 for own in repeated):
                return False
            if rows.keys is not rows.names:
                return True
        else:
            repeated = [np.arange(len(times))]
        # Many objects may share a name, so the rows must also follow from one another.
        found = (agreement(times[own], rows.states[own], rows.center) for own in repeated)
        return all(verdict is not None and verdict.holds for verdict in found)

    @functools.cached_property
    def _rows(self) -> StateRows:
        is_npz = self.kind == "npz"
        rows = npz_rows(self._text.path) if is_npz else table_rows(self._text, self._center)
        if "mean" in rows.properties:
            self._text.warn(MEAN_NOTICE)
        return rows

    def catalog(self, checksums: bool) -> Catalog:
        if self._center != "earth":
            raise self._text.error(f"SGP4's element sets are of the Earth, not of {self._center}")
        return catalog_of(self._text, checksums)

    def _refuse_element_sets(self) -> None:
        if self.holds_element_sets:
            raise self._text.error(
                "it holds SGP4 mean elements, which are not states; use read_elements"
            )

    def _refuse_two_places(self, rows: StateRows, own: np.ndarray, times: np.ndarray) -> None:
        positions = rows.states[own, :3]
        jumps = np.linalg.norm(np.diff(positions, axis=0), axis=1)
        is_far = jumps > LARGEST_JUMP * np.linalg.norm(positions[1:], axis=1)
        same_frame = rows.frames[own[1:]] == rows.frames[own[:-1]]
        if (clash := is_far & same_frame & (np.diff(times[own]) == 0)).any():
            raise self._text.error(
                "this object is in two places at one time; give each object its own id",
                int(rows.lines[own[clash.argmax() + 1]]),
            )

    def _tabulated(self) -> list[Samples]:
        rows = self._rows
        found = []
        if rows.epoch is None:
            raise self._text.error("an ephemeris needs a column of dates")
        times = rows.epoch - rows.epoch[0]
        for own in _runs(np.zeros(len(times)) if rows.keys is None else rows.keys):
            own = own[::-1] if times[own[-1]] < times[own[0]] else own
            changes = [
                column[own[1:]] != column[own[:-1]] for column in (rows.segments, rows.frames)
            ]
            self._refuse_two_places(rows, own, times)
            labels: dict[str, Any] = {"name": str(rows.names[own[0]])}
            labels["designator"] = str(rows.ids[own[0]])
            labels["mean"] = "mean" in rows.properties and bool(rows.properties["mean"][own[0]])
            for part in np.split(own, np.flatnonzero(np.any(changes, axis=0)) + 1):
                labels |= {"frame": str(rows.frames[part[0]]), "center": rows.center}
                known = rows.lines[part], rows.epoch[part], rows.states[part]
                found += segments_of(self._text, *known, **labels)
        return found

    @functools.cached_property
    def ephemerides(self) -> list[Samples]:
        self._refuse_element_sets()
        if self.kind == "opm":
            raise self._text.error("an OPM holds one state, not an ephemeris; use read_states")
        if self.kind == "ocm":
            return trajectories_of(self._text, self._ocm)
        if self.kind in EPHEMERIS_READERS:
            return EPHEMERIS_READERS[self.kind](self._text)
        return self._tabulated()

    @functools.cached_property
    def objects(self) -> list[list[Samples]]:
        """The ephemerides by object."""
        return by_object(self.ephemerides)

    def _gathered(
        self, sources: Sequence, epochs: list[Epoch], states: list, properties: dict
    ) -> States:
        centers = {source.center for source in sources}
        with self._text.at():
            if len(centers) > 1:
                raise ValueError("its objects are about different centres; split the file")
            epoch = Epoch(epochs)
            own_frames = np.array([source.frame for source in sources])
            in_gcrf = _in_gcrf(np.array(states), own_frames, epoch)
        if self._center not in ("earth", *centers):
            self._text.warn(f"it names its own centre, so {self._center} does not apply")
        ids = np.array([source.designator for source in sources])
        names = np.array([source.name for source in sources])
        return States(ids, names, epoch, in_gcrf, centers.pop(), properties)

    @functools.cached_property
    def opms(self) -> list[Opm]:
        return opms_of(self._text)

    @functools.cached_property
    def _ocm(self) -> Ocm:
        return ocm_of(self._text)

    def plans(self) -> Sequence[Opm | Ocm]:
        """The message of each of the ``states``, for its maneuvers."""
        if self.kind == "ocm":
            return [self._ocm] * (len(self.objects) if self._ocm.segments else 1)
        if self.kind != "opm":
            raise self._text.error("it has no maneuvers; they come in an OPM or an OCM")
        return self.opms

    def _spacecraft(self, epochs: Sequence[Epoch]) -> dict[str, np.ndarray]:
        """The properties that messages give, with the masses at these dates."""
        plans = self.plans()
        if (count := sum(len(plan.maneuvers) for plan in plans)) and not self._flies_maneuvers:
            self._text.warn(f"its {count} planned maneuvers are not applied")
        given = {k: np.array([getattr(plan, k, None) for plan in plans], float) for k in PROPERTIES}
        for row, (plan, epoch) in enumerate(zip(plans, epochs, strict=True)):
            burns = plan.maneuvers
            given["mass"][row] -= spent_by(burns, epoch) - spent_by(burns, plan.epoch)
        return {name: values for name, values in given.items() if np.isfinite(values).any()}

    def _from_opms(self) -> States:
        epochs, states = [x.epoch for x in self.opms], [x.state for x in self.opms]
        return self._gathered(self.opms, epochs, states, self._spacecraft(epochs))

    def covariances(self) -> np.ndarray:
        """``(N, 6, 6)`` of the ``states``, in the GCRF; NaN where there is none."""
        if self.kind == "opm":
            with self._text.at():
                firsts = list(map(as_ephemeris, self.opms))
        elif self.kind in EPHEMERIS_READERS:
            firsts = [segments[0] for segments in self.objects]
        else:
            raise self._text.error("it has no covariance; that comes in an OPM, OEM or OCM")
        found = np.full((len(firsts), 6, 6), np.nan)
        for row, first in enumerate(firsts):
            if first.covariance is not None and first._has_covariance(first.useable[0]):
                found[row] = first.covariance_at(first.useable[0], "GCRF")
        return found

    def first_states(self) -> States:
        """Of each object in a file of ephemerides."""
        firsts = [segments[0] for segments in self.objects]
        epochs, states = [], []
        for segment in firsts:
            start = segment.useable[0]
            row = np.flatnonzero(abs(segment.times - start) < 1e-9)
            epochs.append(segment.epoch + start)
            states.append(segment.states[row[0]] if len(row) else segment.at(start))
        is_mean = np.array([segment.mean for segment in firsts], float)
        known = self._spacecraft(epochs) if self.kind == "ocm" else {}
        return self._gathered(firsts, epochs, states, {"mean": is_mean} if is_mean.any() else known)

    def states(self) -> States:
        self._refuse_element_sets()
        if self.kind == "opm":
            return self._from_opms()
        if self.kind in EPHEMERIS_READERS:
            return self.first_states()
        rows = self._rows
        with self._text.at():
            states = _in_gcrf(rows.states, rows.frames, rows.epoch)
        return States(rows.ids, rows.names, rows.epoch, states, rows.center, rows.properties)


def read_states(path: PathLike, *, center: str = "earth", skip_bad: bool = False) -> States:
    """Every state of a table, an OPM or our ``.npz``; or each object's first in an ephemeris.

    The ephemerides are those that ``read_ephemerides`` takes. A table has the columns x, y,
    z, vx, vy, vz, or a, e, i, raan, argp and nu or mean_anomaly, in km, km/s and degrees unless it
    says otherwise. It may also have id, name, epoch, frame, center and the ``States.properties``.

    Args:
        path: the file.
        center: the central body of a table that names none.
        skip_bad: warn of a bad row, instead of raising ``FormatError``.

    Returns:
        The states, turned to the GCRF.
    """
    return Source(path, center=center, skip_bad=skip_bad).states()


def read_ephemerides(path: PathLike, *, center: str = "earth") -> list[Samples]:
    """Every trajectory in a file, with any covariance that it has.

    The file is an OEM, OCM, SP3, CPF, Starlink ephemeris, STK ``.e``, Horizons table, our ``.npz``
    or a dated table.

    Args:
        path: the file.
        center: the central body of a table that names none.

    Returns:
        Each object's smooth segments, in the file's frame. ``ephemeris.interpolate`` takes those
        of one object.
    """
    return Source(path, center=center).ephemerides


def write_states(path: PathLike, orbits: States, frame: str = "GCRF") -> None:
    """Write a CSV that ``read_states`` reads back whole.

    Args:
        path: the file.
        orbits: the ``States``.
        frame: to which they are turned.
    """
    frame = frame.upper()
    check_center(frame, orbits.center)
    states = np.asarray(frames.transform(orbits.states, "GCRF", frame, orbits.epoch))
    cells: dict[str, Any] = {
        "id": list(map(csv_text, orbits.ids)),
        "name": list(map(csv_text, orbits.names)),
    }
    if orbits.epoch:
        cells["epoch_utc"] = np.char.add(np.char.add('"', orbits.epoch.iso(digits=6)), '"')
    cells |= zip(("x_km", "y_km", "z_km", "vx_km_s", "vy_km_s", "vz_km_s"), states.T, strict=True)
    cells |= {name: values for name, values in orbits.properties.items() if name != "mean"}
    if "mean" in orbits.properties:
        cells["state_type"] = np.where(orbits.properties["mean"] > 0, "mean", "osculating")
    cells |= {"frame": csv_text(frame), "center": csv_text(orbits.center)}
    write_csv(path, list(map(Column, cells)), [list(cells.values())])
