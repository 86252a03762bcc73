"""From a function to a stored program: tracing, compiling and the cache."""
