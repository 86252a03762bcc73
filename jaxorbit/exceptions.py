"""The kinds of warning, for ``warnings.filterwarnings(category=...)``."""

__all__ = ["JaxorbitWarning", "SlipWarning"]


class JaxorbitWarning(UserWarning):
    """Every warning that jaxorbit gives is one of these."""


class SlipWarning(JaxorbitWarning):
    """A value is allowed, but looks like a slip: metres, degrees, or an altitude for a radius."""
