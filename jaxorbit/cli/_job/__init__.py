"""The work of ``jaxorbit propagate``: chunk by chunk, resumably, in one process or several."""
