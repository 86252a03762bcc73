"""Settings of the whole process."""

from jaxorbit._core.backend.compile.cache import clear as clear_cache, folder as cache_folder
from jaxorbit._core.backend.machine import set_threads, threads

__all__ = ["cache_folder", "clear_cache", "set_threads", "threads"]
