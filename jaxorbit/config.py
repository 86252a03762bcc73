"""Settings of the whole process."""

from jaxorbit._core.backend.machine import set_threads, threads

__all__ = ["set_threads", "threads"]
