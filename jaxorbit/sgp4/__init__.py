"""SGP4 and SDP4, as revised by Vallado, Crawford, Hujsak and Kelso (2006)."""

from jaxorbit.sgp4._catalog import ELEMENTS as ELEMENTS, Catalog, Label as Label
from jaxorbit.sgp4._fit import Fit, fit
from jaxorbit.sgp4._propagate import Trajectory, at_rows as at_rows, propagate

__all__ = ["Catalog", "Fit", "Trajectory", "fit", "propagate"]
