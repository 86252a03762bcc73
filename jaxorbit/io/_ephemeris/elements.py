"""Element sets in any of their formats."""

import numpy as np

from jaxorbit.io._ccsds.omm import omm_sets
from jaxorbit.io._ephemeris.tle import tle_sets
from jaxorbit.io._text.kinds import ELEMENT_KINDS, expecting, kind_of
from jaxorbit.io._text.reading import PathLike, Text
from jaxorbit.sgp4 import Catalog
from jaxorbit.time import Epoch


def catalog_of(text: Text, checksums: bool) -> Catalog:
    with expecting(text, *ELEMENT_KINDS):
        return _catalog(text, checksums)


def _catalog(text: Text, checksums: bool) -> Catalog:
    kind = kind_of(text)
    parts = list(omm_sets(text, kind) if kind.startswith("omm") else tle_sets(text, checksums))
    labels = [label for part in parts for label in part.labels]
    text.report_skipped()
    if not labels:
        raise text.error("it holds no TLE or OMM element set; for states use read_states")
    days, seconds, elements = (np.concatenate([part[k] for part in parts]) for k in range(3))
    with text.at():
        return Catalog._from_sets(Epoch._from_clock(days, seconds, "UTC"), elements, labels)


def read_elements(path: PathLike, *, skip_bad: bool = False, checksums: bool = True) -> Catalog:
    """SGP4 element sets from a file of TLEs (two or three lines) or OMMs (JSON, CSV, XML or KVN).

    Args:
        path: the file.
        skip_bad: warn of a bad record, instead of raising ``FormatError`` with its line and cause.
        checksums: whether a TLE's must be right.

    Returns:
        A ``sgp4.Catalog``.
    """
    return catalog_of(Text.read(path, skip_bad=skip_bad), checksums)


def parse_elements(text: str, *, skip_bad: bool = False, checksums: bool = True) -> Catalog:
    """``read_elements`` for text that is already in memory.

    Args:
        text: TLEs or OMMs.
        skip_bad: warn of a bad record, instead of raising ``FormatError`` with its line and cause.
        checksums: whether a TLE's must be right.

    Returns:
        A ``sgp4.Catalog``.
    """
    return catalog_of(Text(text, skip_bad=skip_bad), checksums)
