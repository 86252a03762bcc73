"""The work of ``jaxorbit lifetime``."""
