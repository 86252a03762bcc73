"""Regions of the Earth, in GeoJSON (RFC 7946)."""

import json
from typing import Any

from jaxorbit.coverage import polygons_of
from jaxorbit.io._text.kinds import reading
from jaxorbit.io._text.reading import PathLike


def read_region(path: PathLike) -> dict[str, Any]:
    """The polygons of a GeoJSON file, as one MultiPolygon for ``coverage.grid``.

    Args:
        path: a file with longitudes and latitudes in degrees. Lines and points are left out.
    """
    with reading(path, "geojson") as text:
        try:
            polygons = polygons_of(json.loads(text.content))
        except json.JSONDecodeError as error:
            raise text.error(f"this is not GeoJSON ({error.msg})", error.lineno) from None
        except RecursionError:
            raise text.error("this is not GeoJSON; it nests too deeply") from None
        except ValueError as error:
            raise text.error(str(error)) from None
    rings = [[ring.tolist() for ring in polygon] for polygon in polygons]
    return {"type": "MultiPolygon", "coordinates": rings}
