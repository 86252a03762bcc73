"""Reading and writing the field's file formats.

Every reader takes any common encoding and line ending, and gzip, bzip2, xz or .Z. A file that
cannot be read raises ``FormatError``. A writer replaces its file whole or leaves it alone.
"""

from jaxorbit.io._cdm import Cdm, CdmObject, read_cdm, read_cdms
from jaxorbit.io._cdm_writer import write_cdm
from jaxorbit.io._csv import Column as Column, csv_text as csv_text, write_csv as write_csv
from jaxorbit.io._czml import write_czml
from jaxorbit.io._elements import parse_elements, read_elements
from jaxorbit.io._flights import (
    BYTES_A_STATE as BYTES_A_STATE,
    Layout as Layout,
    file_for_each as file_for_each,
    files_named as files_named,
    write_flights as write_flights,
)
from jaxorbit.io._gravity import read_gravity
from jaxorbit.io._ocean_tides import read_ocean_tides
from jaxorbit.io._oem import read_oem, write_oem
from jaxorbit.io._opm import Maneuver, Opm, read_opm
from jaxorbit.io._orbit_writers import write_omm, write_opm
from jaxorbit.io._replacing import replacing as replacing
from jaxorbit.io._sp3 import read_sp3
from jaxorbit.io._states import (
    Source as Source,
    States,
    read_ephemerides,
    read_states,
    write_states,
)
from jaxorbit.io._stations import read_stations
from jaxorbit.io._text import FormatError, digests_of_reads as digests_of_reads
from jaxorbit.io._tle import format_tle, write_tle
from jaxorbit.io._tracking import read_tracking
from jaxorbit.io._weather import read_earth_orientation, read_space_weather

__all__ = [
    "Cdm",
    "CdmObject",
    "FormatError",
    "Maneuver",
    "Opm",
    "States",
    "format_tle",
    "parse_elements",
    "read_cdm",
    "read_cdms",
    "read_earth_orientation",
    "read_elements",
    "read_ephemerides",
    "read_gravity",
    "read_ocean_tides",
    "read_oem",
    "read_opm",
    "read_sp3",
    "read_space_weather",
    "read_states",
    "read_stations",
    "read_tracking",
    "write_cdm",
    "write_czml",
    "write_oem",
    "write_omm",
    "write_opm",
    "write_states",
    "write_tle",
]
