"""The work of ``jaxorbit avoid``."""
