"""Run ``jaxorbit screen``."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

import jaxorbit as jo
from jaxorbit._core.progress import progress_bar
from jaxorbit._core.validate import warn
from jaxorbit.cli import _orbits
from jaxorbit.cli._job.store import Store, fingerprint, resumable
from jaxorbit.cli._options import ignored
from jaxorbit.cli._report import write_table
from jaxorbit.cli._sources import Held, held_in, propagated, track_labels
from jaxorbit.conjunctions import Found, Risks, Search, joined, lost_notice
from jaxorbit.ephemeris import by_object
from jaxorbit.io import Source, States, digests_of_reads
from jaxorbit.time import Epoch

_Span = tuple[str, Epoch, Epoch]
_MOST_NAMED = 5
_SPANS = 2  # in a saved chunk, of an hour each


def _protected(held: list[Any], primaries: Sequence[str] | None) -> list[Any]:
    """Those parts of the files that hold the primaries; all of them if there are none."""
    if not primaries:
        return held
    ids, names = zip(*map(track_labels, held), strict=True)
    wanted = np.zeros(sum(map(len, ids)), bool)
    wanted[_orbits.matching(np.concatenate(ids), np.concatenate(names), primaries)] = True
    each = map(np.flatnonzero, np.split(wanted, np.cumsum(list(map(len, ids)))[:-1]))
    return [
        [own[row] for row in rows] if isinstance(own, list) else _orbits.part(own, rows)
        for own, rows in zip(held, each, strict=True)
        if len(rows)
    ]


def _spans(held: list[Any]) -> list[_Span]:
    """The name, the start and the end of each object that has an ephemeris."""
    found = []
    for segments in by_object([x for own in held if isinstance(own, list) for x in own]):
        ends = [segment.epoch + end for segment in segments for end in segment.useable]
        found.append((segments[0].name or segments[0].designator, min(ends), max(ends)))
    return found


def _start(held: list[Any], spans: list[_Span]) -> Epoch:
    """The latest start of an ephemeris, since other orbits can go to any date; else of those."""
    starts = [first for _, first, _ in spans]
    return max(starts or [_orbits.earth_start(own, None) for own in held])


def _warn_of_unscreened(spans: list[_Span], start: Epoch, duration: float) -> None:
    notices = []
    for name, first, last in spans:
        whole = last - first
        outside = {"before": start - first, "after": last - start - duration}
        parts = [f"{min(t, whole) / 3600:.2f} h {side}" for side, t in outside.items() if t > 1]
        notices += [f"{name or 'an object'} has {' and '.join(parts)} it"] if parts else []
    if notices:
        more = f", and so do {len(notices) - _MOST_NAMED} more" * (len(notices) > _MOST_NAMED)
        warn(
            f"The window from {start.iso(digits=0)} leaves part of an ephemeris unscreened: "
            f"{'; '.join(notices[:_MOST_NAMED])}{more}. Change --epoch or --duration to cover it."
        )


class Job:
    def __init__(
        self,
        files: Sequence[Path],
        duration: float,
        epoch: str | None,
        threshold: float,
        primaries: Sequence[str] | None,
        skip_bad: bool,
        checksums: bool,
        adjusted: Callable[[list[Held]], list[Held]] = list,
    ) -> None:
        """``adjusted`` makes the catalog from what the files hold."""
        self._files = files
        self._options = duration, epoch, threshold, primaries, skip_bad, checksums
        with digests_of_reads() as self._texts:
            sources = [Source(file, skip_bad=skip_bad) for file in files]
        if not checksums and all(source.kind != "tle" for source in sources):
            ignored(["no_checksums"], "on a file that is not of TLEs")
        held = adjusted([held_in(source, None, checksums) for source in sources])
        protected = _protected(held, primaries)
        spans = _spans(protected)
        self.epoch = Epoch(epoch) if epoch else _start(protected, spans)
        if adjusted is list:  # otherwise the caller has chosen the window for its own object
            _warn_of_unscreened(spans, self.epoch, duration)
        for orbits in held:
            _orbits.warn_of_age(orbits, self.epoch, duration)
        catalog = [
            propagated(x, self.epoch, duration) if isinstance(x, States) else x for x in held
        ]
        self._search = Search(catalog, duration, self.epoch, threshold)
        self.ids, self.names = self._labels(held)
        if primaries:
            self._search.protect(_orbits.matching(self.ids, self.names, primaries))

    def protect_first(self) -> None:
        self._search.protect(0)

    def _labels(self, held: list[Any]) -> tuple[np.ndarray, np.ndarray]:
        """Each object's id and name, which are those of its first track."""
        ids, names = map(np.concatenate, zip(*map(track_labels, held), strict=True))
        firsts = np.unique(self._search.tracks.owners, return_index=True)[1]
        return ids[firsts], names[firsts]

    def _found(self, store: Store | None) -> Found:
        total = self._search.spans
        chunks = []
        with progress_bar("Screening", True) as bar:
            for index, first in enumerate(range(0, total, _SPANS)):
                if store and store.has(index):
                    chunks.append(Found(**store.load(index)))
                    continue
                spans = []
                for span in range(first, min(first + _SPANS, total)):
                    bar.show(span / total)
                    spans.append(self._search.span(span))
                chunks.append(joined(spans))
                if store:
                    store.save(index, chunks[-1]._asdict())
        return joined(chunks)

    def run(self, output: Path | None, radius: float, by_probability: bool) -> Risks:
        with resumable(
            output, lambda: fingerprint(self._options, self._texts, self._files)
        ) as store:
            found = self._search.risks(self._search.result(self._found(store)), radius)
            found = found._replace(names=tuple(self.names), ids=tuple(self.ids))
            if store:
                write_table(store.output, ranked(found, by_probability))
                store.clear()
        if len(found.lost.objects):
            warn(lost_notice(self.names, self.ids, found.lost))
        return found


def _pair(found: Risks, first: np.ndarray, second: np.ndarray) -> dict[str, np.ndarray]:
    ids, names = np.array(found.ids), np.array(found.names)
    return {"id1": ids[first], "name1": names[first], "id2": ids[second], "name2": names[second]}


def _dates(found: Risks, seconds: np.ndarray) -> np.ndarray:
    return np.asarray((found.epoch + seconds).iso(digits=3)) if len(seconds) else seconds


def ranked(found: Risks, by_probability: bool) -> dict[str, np.ndarray]:
    """The table of approaches, with the closest or the likeliest first."""
    first, second, time, distance, speed, miss = map(np.asarray, found[:6])
    table = _pair(found, first, second)
    table |= {"time_utc": _dates(found, time), "distance_km": distance, "speed_km_s": speed}
    table |= zip(("radial_km", "transverse_km", "normal_km"), miss.T, strict=True)
    table["probability"] = np.asarray(found.probability)
    table["kind"] = np.select(
        [found.is_greatest, found.trusted], ["greatest", "trusted"], "untrusted"
    )
    order = np.argsort(-table["probability"] if by_probability else distance, kind="stable")
    return {key: values[order] for key, values in table.items()}


def apart(found: Risks) -> dict[str, dict[str, np.ndarray]]:
    """The tables of what is not an approach."""
    edges, lost = found.edges, found.lost
    at_edge = {"cut_off_utc": _dates(found, edges.time), "distance_km": edges.distance}
    return {
        "edges": _pair(found, edges.first, edges.second) | at_edge,
        "together": _pair(found, *found.together.T)
        | {"remark": np.full(len(found.together), "together")},
        "lost": {
            "id": np.array(found.ids)[lost.objects],
            "name": np.array(found.names)[lost.objects],
            "screened_for_h": lost.covered / 3600,
            "status": np.array([jo.Status(code).name for code in lost.status.tolist()]),
        },
    }


def write_cdms(folder: Path, found: Risks) -> int:
    """How many were written, each under its MESSAGE_ID."""
    messages = jo.io.cdms_of(found)
    if lacking := int(found.is_greatest.sum()):
        warn(
            f"{lacking:,} of the {len(found.time):,} approaches get no CDM, since an object has no "
            "covariance then. Screen ephemerides that have one, as `jaxorbit fit --oem` writes."
        )
    folder.mkdir(exist_ok=True)
    taken: set[str] = set()
    for message in messages:
        stem = (message.keywords or {})["MESSAGE_ID"]
        while stem.lower() in taken:  # objects may share a name
            stem += "_"
        taken.add(stem.lower())
        jo.io.write_cdm(folder / f"{stem}.cdm", message)
    return len(messages)
