"""Places given by latitude and longitude, as metres east and north of the server."""

import math

from bilevel_core.errors import InputError, finite_number

Place = tuple[float, float]
"""Latitude and longitude, in degrees."""

_EARTH_RADIUS_M = 6_371_009


class ServerPlaceError(InputError):
    """The table places its users by latitude and longitude, and the server's are not given."""


def checked_place(server: Place | None) -> Place:
    if server is None:
        raise ServerPlaceError("The table gives latitudes and longitudes, so the server's own are needed.")
    if not isinstance(server, list | tuple) or len(server) != 2:
        raise InputError("The server's place must be a latitude and a longitude.")
    return (
        finite_number("The server's latitude", server[0], -90, 90),
        finite_number("The server's longitude", server[1], -180, 180),
    )


def offset_m(server: Place, user: Place) -> list[float]:
    """Keeps the great-circle distance and bearing on a sphere, to the millimetre.

    >>> offset_m((0, 179.999), (0, -179.999))
    [222.39, 0.0]
    """
    start, end, across = map(math.radians, (server[0], user[0], user[1] - server[1]))
    east = math.cos(end) * math.sin(across)
    north = math.cos(start) * math.sin(end) - math.sin(start) * math.cos(end) * math.cos(across)
    up = math.sin(start) * math.sin(end) + math.cos(start) * math.cos(end) * math.cos(across)
    distance, bearing = _EARTH_RADIUS_M * math.atan2(math.hypot(east, north), up), math.atan2(east, north)
    return [round(distance * math.sin(bearing), 3), round(distance * math.cos(bearing), 3)]
