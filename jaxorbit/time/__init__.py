"""Epochs, time scales and Earth orientation data."""

from jaxorbit.time._calendar import (
    civil_date as civil_date,
    date_text as date_text,
    julian_day as julian_day,
)
from jaxorbit.time._eop import (
    EarthOrientation,
    default_eop as default_eop,
    parse_finals as parse_finals,
)
from jaxorbit.time._epoch import (
    Calendar,
    Epoch,
    EpochLike as EpochLike,
    single_epoch as single_epoch,
)
from jaxorbit.time._instants import (
    anchored as anchored,
    elapsed as elapsed,
    instant as instant,
    seconds_from as seconds_from,
)
from jaxorbit.time._leap import MJD_ZERO as MJD_ZERO
from jaxorbit.time._parse import (
    Reading as Reading,
    day_comes_first as day_comes_first,
    read_date as read_date,
    read_dates as read_dates,
)
from jaxorbit.time._scales import (
    GMST_SECONDS as GMST_SECONDS,
    J2000_MJD as J2000_MJD,
    SCALES as SCALES,
    TT_MINUS_TAI as TT_MINUS_TAI,
)
from jaxorbit.time._tides import (
    TT_AHEAD as TT_AHEAD,
    doodson_arguments as doodson_arguments,
    doodson_multipliers as doodson_multipliers,
    mean_pole as mean_pole,
    tidal_phases as tidal_phases,
    tidal_rotation as tidal_rotation,
    wobble as wobble,
)

__all__ = ["Calendar", "EarthOrientation", "Epoch"]
