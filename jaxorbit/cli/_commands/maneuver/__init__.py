"""The ``maneuver`` commands. They take altitudes over the body's equator."""
