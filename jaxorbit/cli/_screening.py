"""Run ``jaxorbit screen``."""

from collections.abc import Sequence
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
from jaxorbit.cli._sources import held_in, propagated, track_labels
from jaxorbit.conjunctions import Found, Screening, Search, joined, lost_notice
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
    ) -> None:
        self._files = files
        self._options = duration, epoch, threshold, primaries, skip_bad, checksums
        with digests_of_reads() as self._texts:
            sources = [Source(file, skip_bad=skip_bad) for file in files]
        if not checksums and all(source.kind != "tle" for source in sources):
            ignored(["no_checksums"], "on a file that is not of TLEs")
        held = [held_in(source, None, checksums) for source in sources]
        protected = _protected(held, primaries)
        spans = _spans(protected)
        self.epoch = Epoch(epoch) if epoch else _start(protected, spans)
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

    def run(self, output: Path | None) -> Screening:
        with resumable(
            output, lambda: fingerprint(self._options, self._texts, self._files)
        ) as store:
            found = self._search.result(self._found(store))
            if store:
                write_table(store.output, self.ranked(found))
                store.clear()
        if len(found.lost.objects):
            warn(lost_notice(self.names, self.ids, found.lost))
        return found

    def _pair(self, first: np.ndarray, second: np.ndarray) -> dict[str, np.ndarray]:
        return {
            "id1": self.ids[first],
            "name1": self.names[first],
            "id2": self.ids[second],
            "name2": self.names[second],
        }

    def _dates(self, seconds: np.ndarray) -> np.ndarray:
        return np.asarray((self.epoch + seconds).iso(digits=3)) if len(seconds) else seconds

    def ranked(self, found: Screening) -> dict[str, np.ndarray]:
        order = np.argsort(np.asarray(found.distance), kind="stable")
        first, second, time, distance, speed, miss = (np.asarray(x)[order] for x in found[:6])
        columns = {"time_utc": self._dates(time), "distance_km": distance, "speed_km_s": speed}
        parts = zip(("radial_km", "transverse_km", "normal_km"), miss.T, strict=True)
        return self._pair(first, second) | columns | dict(parts)

    def apart(self, found: Screening) -> dict[str, dict[str, np.ndarray]]:
        """The tables of what is not an approach."""
        edges, lost = found.edges, found.lost
        at_edge = {"cut_off_utc": self._dates(edges.time), "distance_km": edges.distance}
        return {
            "edges": self._pair(edges.first, edges.second) | at_edge,
            "together": self._pair(*found.together.T)
            | {"remark": np.full(len(found.together), "together")},
            "lost": {
                "id": self.ids[lost.objects],
                "name": self.names[lost.objects],
                "screened_for_h": lost.covered / 3600,
                "status": np.array([jo.Status(code).name for code in lost.status.tolist()]),
            },
        }
