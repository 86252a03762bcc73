"""Reading and writing the field's file formats.

Every reader takes any common encoding and line ending, and gzip, bzip2, xz or .Z. A file that
cannot be read raises ``FormatError``. A writer replaces its file whole or leaves it alone.
"""

from jaxorbit.io._ccsds.cdm import Cdm, CdmObject, read_cdm, read_cdms
from jaxorbit.io._ccsds.cdm_screening import cdms_of
from jaxorbit.io._ccsds.cdm_writer import write_cdm
from jaxorbit.io._ccsds.maneuvers import Maneuver, burns_of as burns_of
from jaxorbit.io._ccsds.ocm import Ocm, read_ocm
from jaxorbit.io._ccsds.oem import read_oem, write_oem
from jaxorbit.io._ccsds.opm import Opm, read_opm
from jaxorbit.io._ccsds.orbit_writers import write_omm, write_opm
from jaxorbit.io._environment.gravity import read_gravity
from jaxorbit.io._environment.ocean_tides import read_ocean_tides
from jaxorbit.io._environment.region import read_region
from jaxorbit.io._environment.weather import read_earth_orientation, read_space_weather
from jaxorbit.io._ephemeris.czml import write_czml
from jaxorbit.io._ephemeris.elements import parse_elements, read_elements
from jaxorbit.io._ephemeris.flights import (
    BYTES_A_STATE as BYTES_A_STATE,
    Layout as Layout,
    file_for_each as file_for_each,
    files_named as files_named,
    write_flights as write_flights,
)
from jaxorbit.io._ephemeris.sp3 import read_sp3
from jaxorbit.io._ephemeris.states import (
    Source as Source,
    States,
    read_ephemerides,
    read_states,
    write_states,
)
from jaxorbit.io._ephemeris.tle import format_tle, write_tle
from jaxorbit.io._tables.csv import Column as Column, csv_text as csv_text, write_csv as write_csv
from jaxorbit.io._text.reading import FormatError, digests_of_reads as digests_of_reads
from jaxorbit.io._text.replacing import replacing as replacing
from jaxorbit.io._tracking.measurements import read_fleet, read_tracking
from jaxorbit.io._tracking.stations import read_stations

__all__ = [
    "Cdm",
    "CdmObject",
    "FormatError",
    "Maneuver",
    "Ocm",
    "Opm",
    "States",
    "cdms_of",
    "format_tle",
    "parse_elements",
    "read_cdm",
    "read_cdms",
    "read_earth_orientation",
    "read_elements",
    "read_ephemerides",
    "read_fleet",
    "read_gravity",
    "read_ocean_tides",
    "read_ocm",
    "read_oem",
    "read_opm",
    "read_region",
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
