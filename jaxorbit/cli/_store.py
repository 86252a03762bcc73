"""A job's finished chunks on disk, and the output that is made from them."""

import re
import shutil
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from jaxorbit._core.validate import warn
from jaxorbit.ephemeris import Samples
from jaxorbit.io import write_oem
from jaxorbit.io._table import csv_text
from jaxorbit.io._text import replacing
from jaxorbit.status import Status
from jaxorbit.time import Epoch

FORMAT = 1
BYTES_A_STATE = {".npz": 56, ".csv": 190, ".oem": 140}


class Layout(NamedTuple):
    """What an output holds besides the flights."""

    ids: np.ndarray
    names: np.ndarray
    epoch: Epoch | None
    times: np.ndarray
    frame: str
    center: str


class Store:
    """The folder ``OUT.partial``. A chunk is there whole or not at all, and only for this job."""

    def __init__(self, output: Path, job: str) -> None:
        self.output, self.job, self.folder = output, job, output.with_name(output.name + ".partial")
        self.folder.mkdir(exist_ok=True)
        if stale := [path for path in self._files() if not path.name.lstrip(".").startswith(job)]:
            warn(f"{self.folder} held part of a run with other inputs or options; starting again.")
        for path in stale:
            path.unlink()

    def _files(self) -> list[Path]:
        return [
            path
            for path in self.folder.iterdir()
            if re.match(r"\.?[0-9a-f]{16}-\d+\.npz", path.name)
        ]

    def _path(self, index: int) -> Path:
        return self.folder / f"{self.job}-{index}.npz"

    def has(self, index: int) -> bool:
        return self._path(index).exists()

    def save(self, index: int, arrays: dict[str, Any]) -> None:
        with replacing(self._path(index), "wb") as file:
            np.savez(file, **arrays)

    def load(self, index: int, *names: str) -> dict[str, np.ndarray]:
        with np.load(self._path(index)) as arrays:
            return {name: arrays[name] for name in names or arrays}

    def check_room(self, states: int) -> None:
        needed = states * (BYTES_A_STATE[".npz"] + BYTES_A_STATE[self.output.suffix.lower()])
        free = shutil.disk_usage(self.folder).free + sum(
            path.stat().st_size for path in self._files()
        )
        if needed > free:
            raise OSError(
                f"The output needs about {needed / 1e9:,.1f} GB of disk and {free / 1e9:,.1f} "
                "GB is free; raise --step."
            )

    def tidy(self) -> None:
        """Remove the folder if nothing is in it."""
        if self.folder.is_dir() and not any(self.folder.iterdir()):
            self.folder.rmdir()

    def finish(self, layout: Layout, chunks: int) -> str:
        """Write the output, drop the chunks, and say what was written."""
        write = {".npz": self._npz, ".csv": self._csv, ".oem": self._oem}[
            self.output.suffix.lower()
        ]
        written = write(layout, chunks)
        for path in self._files():
            path.unlink()
        return written or str(self.output)

    def _npz(self, layout: Layout, chunks: int) -> None:
        fixed = layout._asdict() | {
            "epoch": layout.epoch.iso(digits=9) if layout.epoch else "",
            "format": FORMAT,
        }
        with replacing(self.output, "wb") as file, zipfile.ZipFile(file, "w") as archive:
            for name, value in fixed.items():
                with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                    np.save(member, value)
            for name, first in self.load(0).items():
                header = {
                    "descr": first.dtype.str,
                    "fortran_order": False,
                    "shape": (len(layout.ids), *first.shape[1:]),
                }
                with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                    np.lib.format.write_array_header_1_0(member, header)
                    for index in range(chunks):
                        member.write(
                            np.ascontiguousarray(self.load(index, name)[name]).data.cast("B")
                        )

    def _orbits(self, layout: Layout, chunks: int) -> Iterator[tuple[str, str, np.ndarray, Status]]:
        """Each orbit's id, name, rows of state (and mass) and status."""
        labels = zip(layout.ids, layout.names, strict=True)
        for chunk in map(self.load, range(chunks)):
            rows = np.dstack([chunk[name] for name in ("states", "mass") if name in chunk])
            for own, status in zip(rows, chunk["status"], strict=True):
                yield *next(labels), own, Status(status)

    def _csv(self, layout: Layout, chunks: int) -> None:
        columns = ["x [km]", "y [km]", "z [km]", "vx [km/s]", "vy [km/s]", "vz [km/s]"] + [
            "mass [kg]"
        ] * ("mass" in self.load(0))
        numbers = ",%.9f" * 3 + ",%.12f" * 3 + ",%.9f" * (len(columns) - 6)
        clocks = [f"{t:.12g}" for t in layout.times]
        if layout.epoch:
            clocks = [
                f"{date}Z,{t}"
                for date, t in zip((layout.epoch + layout.times).iso(digits=6), clocks, strict=True)
            ]
        with replacing(self.output) as file:
            file.write(
                ",".join(
                    [
                        "id",
                        "name",
                        *["epoch"] * bool(layout.epoch),
                        "time [s]",
                        *columns,
                        "frame",
                        "status",
                    ]
                )
                + "\n"
            )
            for key, name, rows, status in self._orbits(layout, chunks):
                head = f"{key if key.isdecimal() else csv_text(key)},{csv_text(name)},"
                file.writelines(
                    f"{head}{clock}{(numbers % tuple(row)).replace('nan', '')},"
                    f"{layout.frame},{status.name}\n"
                    for clock, row in zip(clocks, rows.tolist(), strict=True)
                )

    def _oem(self, layout: Layout, chunks: int) -> str | None:
        """An OEM holds one object, so several objects get a file each."""
        order, single, taken = np.argsort(layout.times), len(layout.ids) == 1, set()
        for row, (key, name, rows, status) in enumerate(self._orbits(layout, chunks), 1):
            tag = re.sub(r"[^\w-]", "_", key)[:60].lower()
            while tag in taken:
                tag += f"_{row}"
            taken.add(tag)
            if np.isnan(rows).all():
                warn(f"Object {key} has no state to write: {status.message}")
                continue
            samples = Samples(
                layout.epoch,
                layout.times[order],
                rows[order, :6],
                frame=layout.frame,
                center=layout.center,
                name=name,
                designator=key,
            )
            write_oem(
                self.output if single else self.output.with_stem(f"{self.output.stem}_{tag}"),
                samples,
            )
        return None if single else str(self.output.with_stem(f"{self.output.stem}_<id>"))
