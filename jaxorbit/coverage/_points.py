"""Points that share the Earth, or a region of it, equally by area."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from jaxorbit._core import validate
from jaxorbit._core.arguments import public
from jaxorbit._core.typing import Radians
from jaxorbit.constants import EARTH_FLATTENING
from jaxorbit.frames import Station

Polygon = list[np.ndarray]  # its rings (n, 2) of longitude and latitude in degrees, outermost first

_GOLDEN = (np.sqrt(5) - 1) / 2
_BYTES_A_POINT = 500
_MOST_TRIED = 4_000_000  # points of a polygon's bounding box, beyond those that are wanted
_AUTHALIC = 2 / 3 * EARTH_FLATTENING  # the geodetic latitude less the equal-area one, over sin 2φ
_COLLECTIONS = {"FeatureCollection": "features", "GeometryCollection": "geometries"}
_SHAPES = ("Point", "LineString", "Polygon")
_KINDS = (*_SHAPES, *(f"Multi{x}" for x in _SHAPES), "Feature", *_COLLECTIONS)
_LONGITUDE_AND_LATITUDE = ("CRS84", "4326")


def _ring(coordinates: Any) -> np.ndarray:
    try:
        ring = np.array([corner[:2] for corner in coordinates])
    except (TypeError, ValueError, KeyError):
        ring = np.zeros(0)
    if ring.dtype.kind not in "fi" or ring.ndim != 2 or ring.shape[1] != 2 or len(ring) < 3:
        raise ValueError("a polygon's ring must be three or more pairs [longitude, latitude]")
    if not (abs(ring) <= [360.001, 90.001]).all():
        raise ValueError(
            "the coordinates must be [longitude, latitude] in degrees, in that order; "
            f"they reach {abs(ring).max(axis=0).tolist()}"
        )
    closed = np.vstack([ring, ring[:1]]).astype(float)
    leaps = abs(np.diff(closed[:, 0]))
    if ((leaps > 180) & (abs(leaps - 360) > 1e-6)).any() and np.ptp(closed[:, 0]) < 360 - 1e-6:
        raise ValueError(
            "a side spans over 180° of longitude, and could go either way round; cut the polygon "
            "at the date line, write longitudes past 180, or add a corner along that side"
        )
    return closed


def _polygons(geojson: Any) -> Iterator[Polygon]:
    geojson = getattr(geojson, "__geo_interface__", geojson)
    if not isinstance(geojson, Mapping) or not isinstance(kind := geojson.get("type"), str):
        raise ValueError('a region must be GeoJSON: an object with a "type"')
    if kind not in _KINDS:
        raise ValueError(f"{kind!r} is not one of GeoJSON's types, such as Polygon or Feature")
    if geojson.get("crs") and not any(x in str(geojson["crs"]) for x in _LONGITUDE_AND_LATITUDE):
        raise ValueError(f"its crs is {geojson['crs']}; convert it to WGS 84 (EPSG:4326)")
    key = _COLLECTIONS.get(kind, "geometry" if kind == "Feature" else "coordinates")
    content = geojson.get(key)
    if kind == "Feature" and key in geojson:
        yield from _polygons(content) if content else ()
    elif not isinstance(content, list | tuple):
        raise ValueError(f'a {kind} needs "{key}"')
    elif kind in _COLLECTIONS:
        for member in content:
            yield from _polygons(member)
    elif kind in ("Polygon", "MultiPolygon"):
        for rings in [content] if kind == "Polygon" else content:
            if not isinstance(rings, list | tuple):
                raise ValueError("a polygon must be a list of rings")
            yield from [list(map(_ring, rings))] if rings else ()
    else:
        validate.warn(f"The region has a {kind}, which has no area and is left out.")


def polygons_of(geojson: Any) -> list[Polygon]:
    if not (found := list(_polygons(geojson))):
        raise ValueError("the region has no Polygon or MultiPolygon")
    return found


def _is_inside(polygon: Polygon, longitude: np.ndarray, latitude: np.ndarray) -> np.ndarray:
    """By the count of sides to the east. The points must be in order of latitude."""
    longitude = polygon[0][:, 0].min() + (longitude - polygon[0][:, 0].min()) % 360
    inside = np.zeros(len(longitude), bool)
    for ring in polygon:
        places = np.searchsorted(latitude, ring[:, 1])
        for k in np.flatnonzero(np.diff(places)):
            (x, y), (dx, dy) = ring[k], ring[k + 1] - ring[k]
            own = slice(*sorted(places[k : k + 2]))
            inside[own] ^= longitude[own] < x + (latitude[own] - y) * dx / dy
    return inside


def _equal_area(latitude: np.ndarray) -> np.ndarray:
    """A coordinate in which the ellipsoid's area is even, to the square of its flattening."""
    return np.sin(latitude - _AUTHALIC * np.sin(2 * latitude))


def _lattice(count: int, longitudes: np.ndarray, latitudes: np.ndarray) -> tuple[np.ndarray, ...]:
    """Fibonacci's lattice in a box, from south to north. All angles are in degrees."""
    low, high = _equal_area(np.radians(latitudes))
    authalic = np.arcsin(low + (high - low) * (np.arange(count) + 0.5) / count)
    latitude = np.degrees(authalic + _AUTHALIC * np.sin(2 * authalic))
    return longitudes[0] + np.ptp(longitudes) * ((0.5 + _GOLDEN * np.arange(count)) % 1), latitude


def _area(ring: np.ndarray) -> float:
    """In degrees of longitude times the equal-area coordinate, by Simpson's rule on each side."""
    ends, middles = (
        _equal_area(np.radians(x)) for x in (ring[:, 1], (ring[1:, 1] + ring[:-1, 1]) / 2)
    )
    return abs(np.diff(ring[:, 0]) @ (ends[:-1] + 4 * middles + ends[1:])) / 6


def _in_polygons(count: int, polygons: list[Polygon]) -> tuple[np.ndarray, ...]:
    """Each polygon has a lattice of its own, less what an earlier one covers."""
    area = sum(_area(outer) - sum(map(_area, holes)) for outer, *holes in polygons)
    if not area > 0:
        raise ValueError("The region has no area.")
    found, boxes = [], np.array([[p[0].min(axis=0), p[0].max(axis=0)] for p in polygons])
    for k, (polygon, box) in enumerate(zip(polygons, boxes, strict=True)):
        size = round(count / area * np.ptp(box[:, 0]) * np.ptp(_equal_area(np.radians(box[:, 1]))))
        if size > count + _MOST_TRIED:
            raise ValueError("The region is too thin for its extent; cut it into shorter pieces.")
        longitude, latitude = _lattice(size, *box.T)
        kept = _is_inside(polygon, longitude, latitude)
        overlapping = (boxes[:k, 0, 1] < box[1, 1]) & (boxes[:k, 1, 1] > box[0, 1]) & kept.any()
        for earlier in np.flatnonzero(overlapping):
            kept &= ~_is_inside(polygons[earlier], longitude, latitude)
        found.append((longitude[kept], latitude[kept]))
    return tuple(np.concatenate(parts) for parts in zip(*found, strict=True))


@public
def grid(
    count: int,
    region: Mapping[str, Any] | None = None,
    *,
    latitudes: tuple[Radians, Radians] = (-np.pi / 2, np.pi / 2),
) -> Station:
    """Points at sea level that each stand for the same area, as one batch of stations.

    Args:
        count: how many. A region gets about so many, or fewer if its polygons overlap.
        region: GeoJSON with polygons, as a dictionary, from ``io.read_region``, or any object with
            a ``__geo_interface__``. By default it is the whole Earth.
        latitudes: the least and the greatest, rad.
    """
    count = validate.count(count, "count", 1, bytes_each=_BYTES_A_POINT)
    band = np.degrees(validate.latitude(latitudes, "latitudes"))
    if band.shape != (2,) or not band[0] < band[1]:
        raise ValueError("latitudes must be (least, greatest), in radians.")
    if region is None:
        longitude, latitude = _lattice(count, np.array([-180.0, 180.0]), band)
    else:
        try:
            polygons = polygons_of(region)
        except ValueError as error:
            raise ValueError(f"The region cannot be used: {error}.") from None
        longitude, latitude = _in_polygons(count, polygons)
        kept = (latitude >= band[0]) & (latitude <= band[1])
        longitude, latitude = longitude[kept], latitude[kept]
        if not kept.any():
            raise ValueError(
                "No point falls in the region; raise the count, or widen the latitudes."
            )
    return Station(np.radians(latitude), np.radians((longitude + 180) % 360 - 180))
