"""Element sets in any of their formats."""

import numpy as np

from jaxorbit.io import _omm
from jaxorbit.io._messages import kind_of
from jaxorbit.io._text import PathLike, Text
from jaxorbit.io._tle import tle_records
from jaxorbit.sgp4 import Catalog
from jaxorbit.time import Epoch

_OMM_READERS = {
    "omm": _omm.message_records,
    "omm-json": _omm.json_records,
    "omm-csv": _omm.csv_records,
}
ELEMENT_KINDS = ("tle", *_OMM_READERS)


def catalog_of(text: Text, checksums: bool) -> Catalog:
    kind = kind_of(text)
    records = list(
        _OMM_READERS[kind](text) if kind in _OMM_READERS else tle_records(text, checksums)
    )
    if not records:
        raise text.error("it holds no TLE or OMM element set; for states use read_states")
    days, seconds, elements, labels = zip(*records, strict=True)
    with text.at():
        return Catalog(
            Epoch._from_clock(np.array(days), np.array(seconds), "UTC"), *np.array(elements).T
        )._labelled(labels)


def read_elements(path: PathLike, *, skip_bad: bool = False, checksums: bool = True) -> Catalog:
    """SGP4 element sets from a file of TLEs (two or three lines) or OMMs (JSON, CSV, XML or KVN).

    A bad record raises ``FormatError`` with its line and cause; with ``skip_bad`` it only warns.
    """
    return catalog_of(Text.read(path, skip_bad=skip_bad), checksums)


def parse_elements(text: str, *, skip_bad: bool = False, checksums: bool = True) -> Catalog:
    """``read_elements`` for text that is already in memory."""
    return catalog_of(Text(text, skip_bad=skip_bad), checksums)
