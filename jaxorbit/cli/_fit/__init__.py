"""The work of ``jaxorbit fit``."""
