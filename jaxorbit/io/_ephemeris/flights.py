"""The results of a propagation as .npz, CSV, OEM or CZML, written in chunks; and .npz read back."""

import math
import re
import zipfile
import zlib
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple, TypeAlias

import numpy as np

from jaxorbit._core.validate import readable_size, warn
from jaxorbit.ephemeris import Samples
from jaxorbit.io._ccsds.oem import write_oem
from jaxorbit.io._ephemeris.czml import write_objects
from jaxorbit.io._tables.csv import Column, csv_text, write_csv
from jaxorbit.io._tables.states import StateRows
from jaxorbit.io._text.reading import MAX_BYTES, FormatError, PathLike
from jaxorbit.io._text.replacing import replacing
from jaxorbit.status import Status
from jaxorbit.time import Epoch

FORMAT = 1
BYTES_A_STATE = {".npz": 56, ".csv": 200, ".oem": 140, ".czml": 110}
_SAME_TIME = 1e-6  # s
_STATE_COLUMNS = [Column(f"{axis} [km]", "%.9f") for axis in "xyz"]
_STATE_COLUMNS += [Column(f"v{axis} [km/s]", "%.12f") for axis in "xyz"]

Chunks: TypeAlias = Callable[..., Iterator[dict[str, np.ndarray]]]
"""Yields some orbits at a time: the arrays that it is called with the names of, or else all.

They are states, status, end_time, perhaps mass, and if the layout has jumps, jump_states
``(N, J, 2, 6)``: just before and just after each.
"""


class Layout(NamedTuple):
    """What an output holds besides the flights. At the ``jumps``, in s, a flight is not smooth."""

    ids: np.ndarray
    names: np.ndarray
    epoch: Epoch | None
    times: np.ndarray
    frame: str
    center: str
    jumps: np.ndarray
    mean: bool = False  # whether the states are those of an averaged flight


def _segment_numbers(times: np.ndarray, jumps: np.ndarray) -> np.ndarray:
    """From 1, in the order of time. A state at a jump is the one after it."""
    return 1 + np.searchsorted(jumps, times, "right")


def _write_npz(path: Path, layout: Layout, chunks: Chunks) -> None:
    fixed = layout._asdict() | {"format": FORMAT}
    fixed["epoch"] = layout.epoch.iso(digits=9) if layout.epoch else ""
    if not len(layout.jumps):
        del fixed["jumps"]
    if not layout.mean:
        del fixed["mean"]
    with replacing(path, "wb") as file, zipfile.ZipFile(file, "w") as archive:
        for name, value in fixed.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.save(member, value)
        for name, first in next(chunks()).items():
            shape = (len(layout.ids), *first.shape[1:])
            header = {"descr": first.dtype.str, "fortran_order": False, "shape": shape}
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.lib.format.write_array_header_1_0(member, header)
                for chunk in chunks(name):
                    member.write(np.ascontiguousarray(chunk[name]).data.cast("B"))


def _orbits(layout: Layout, chunks: Chunks) -> Iterator[tuple[str, str, dict[str, np.ndarray]]]:
    labels = zip(layout.ids, layout.names, strict=True)
    for chunk in chunks():
        for row in range(len(chunk["status"])):
            yield *next(labels), {name: array[row] for name, array in chunk.items()}


def _write_csv(path: Path, layout: Layout, chunks: Chunks) -> None:
    columns = [Column("id"), Column("name")]
    clocks = [layout.times]
    if layout.epoch:
        columns.append(Column("epoch", "%sZ"))
        clocks.insert(0, (layout.epoch + layout.times).iso(digits=6))
    columns += [Column("time [s]", "%.12g"), *_STATE_COLUMNS]
    if "mass" in next(chunks()):
        columns.append(Column("mass [kg]", "%.9f"))
    columns += map(Column, ("frame", "status", "center", "segment"))
    kind = ["mean"] if layout.mean else []
    columns += [Column("state_type")] * len(kind)
    segments = _segment_numbers(layout.times, layout.jumps)

    def blocks() -> Iterator[list[object]]:
        for key, name, own in _orbits(layout, chunks):
            labels = key if key.isdecimal() else csv_text(key), csv_text(name)
            numbers = [*own["states"].T, *([own["mass"]] if "mass" in own else [])]
            status = Status(int(own["status"])).name
            yield [*labels, *clocks, *numbers, layout.frame, status, layout.center, segments, *kind]

    write_csv(path, columns, blocks())


def _pieces(
    times: np.ndarray, jumps: np.ndarray, own: dict[str, np.ndarray]
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """The times and finite states of each smooth piece of a flight, in the order of time."""
    numbers = _segment_numbers(times, jumps)
    apart = (abs(times[:, None] - jumps) > _SAME_TIME).all(axis=1)
    for k in range(len(jumps) + 1):
        inside = (numbers == k + 1) & apart
        t = times[inside]
        states = own["states"][inside]
        for jump, side in ((k - 1, 1), (k, 0)):
            if 0 <= jump < len(jumps):
                t = np.append(t, jumps[jump])
                states = np.vstack([states, own["jump_states"][jump, side]])
        rows = np.argsort(t)
        rows = rows[np.isfinite(states[rows]).all(axis=1)]
        if len(rows):
            yield t[rows], states[rows]


def _segments(layout: Layout, key: str, name: str, own: dict[str, np.ndarray]) -> list[Samples]:
    labels = {"frame": layout.frame, "center": layout.center, "name": name, "designator": key}
    pieces = _pieces(layout.times, layout.jumps, own)
    segments = [Samples(layout.epoch, *piece, mean=layout.mean, **labels) for piece in pieces]  # type: ignore[arg-type]
    if not segments:
        warn(f"Object {key} has no state to write: {Status(int(own['status'])).message}")
    return segments


def _write_czml(path: Path, layout: Layout, chunks: Chunks) -> None:
    assert layout.epoch is not None
    span = [layout.epoch + layout.times.min(), layout.epoch + layout.times.max()]
    objects = (_segments(layout, *orbit) for orbit in _orbits(layout, chunks))
    write_objects(path, span, filter(None, objects))


def file_for_each(path: Path, keys: Sequence[str]) -> Iterator[Path]:
    """For a format that holds one object: the path, with the object's id if there are several."""
    taken = set()
    for row, key in enumerate(keys, 1):
        tag = re.sub(r"[^\w-]", "_", key)[:60].lower()
        while tag in taken:
            tag += f"_{row}"
        taken.add(tag)
        yield path if len(keys) == 1 else path.with_stem(f"{path.stem}_{tag}")


def files_named(path: Path, count: int) -> Path:
    """How a report names those files."""
    return path if count == 1 else path.with_stem(f"{path.stem}_<id>")


def _write_oems(path: Path, layout: Layout, chunks: Chunks) -> Path:
    files = file_for_each(path, list(map(str, layout.ids)))
    for file, orbit in zip(files, _orbits(layout, chunks), strict=True):
        if segments := _segments(layout, *orbit):
            write_oem(file, segments)
    return files_named(path, len(layout.ids))


def write_flights(path: Path, layout: Layout, chunks: Chunks) -> Path:
    """Write in the format that the path's suffix names, and say what was written."""
    if path.suffix.lower() == ".oem":
        return _write_oems(path, layout, chunks)
    writers = {".npz": _write_npz, ".csv": _write_csv, ".czml": _write_czml}
    writers[path.suffix.lower()](path, layout, chunks)
    return path


def is_npz(path: PathLike) -> bool:
    if not (Path(path).is_file() and zipfile.is_zipfile(path)):
        return False
    try:
        with zipfile.ZipFile(path) as archive:
            return "states.npy" in archive.namelist()
    except (zipfile.BadZipFile, NotImplementedError):
        return False


def _rows_of(arrays: dict[str, np.ndarray]) -> StateRows:
    if int(arrays["format"]) > FORMAT:
        raise ValueError(f"its format {arrays['format']} is newer than this release; upgrade")
    jumps = arrays.get("jumps", np.zeros(0))
    parts = []
    for orbit in range(len(arrays["ids"])):
        own = {name: x[orbit] for name, x in arrays.items() if name.endswith("states")}
        for number, (t, states) in enumerate(_pieces(arrays["times"], jumps, own)):
            parts.append((np.full(len(t), orbit), np.full(len(t), number), t, states))
    if not parts:
        raise ValueError("it holds no finite state")
    orbits, segments, times, states = map(np.concatenate, zip(*parts, strict=True))
    properties = {}
    if "mass" in arrays:
        order = np.argsort(arrays["times"])
        nearest = order[np.minimum(np.searchsorted(arrays["times"][order], times), len(order) - 1)]
        properties["mass"] = arrays["mass"][orbits, nearest]
    if arrays.get("mean", False):
        properties["mean"] = np.ones(len(times))
    return StateRows(
        lines=np.zeros(len(times), int),
        ids=arrays["ids"][orbits],
        names=arrays["names"][orbits],
        epoch=Epoch(str(arrays["epoch"])) + times if str(arrays["epoch"]) else None,
        states=states,
        frames=np.full(len(times), str(arrays["frame"])),
        center=str(arrays["center"]),
        properties=properties,
        segments=segments,
        keys=orbits,
    )


def _check_size(archive: zipfile.ZipFile) -> None:
    """By the directory's sizes, and by the arrays' own headers, from which NumPy allocates."""
    total = 0
    for member in archive.infolist():
        with archive.open(member) as file:
            version = np.lib.format.read_magic(file)
            read_header = getattr(np.lib.format, f"read_array_header_{min(version[0], 2)}_0")
            shape, _, dtype = read_header(file)
        total += max(member.file_size, math.prod(shape) * dtype.itemsize)
    if total > MAX_BYTES:
        raise ValueError(
            f"it unpacks to {readable_size(total)}, over the limit of {MAX_BYTES >> 20} MB; open "
            "it with numpy.load, or write fewer orbits to a file"
        )


def npz_rows(path: PathLike) -> StateRows:
    """Every finite state of an .npz that ``jaxorbit propagate`` wrote."""
    try:
        with np.load(path, allow_pickle=False) as archive:
            _check_size(archive.zip)
            return _rows_of(dict(archive))
    except KeyError as error:
        raise FormatError(
            path, f"it has no {error.args[0]}, so jaxorbit did not write it"
        ) from None
    except (ValueError, IndexError, TypeError, EOFError, zipfile.BadZipFile, zlib.error) as error:
        raise FormatError(path, str(error)) from None
