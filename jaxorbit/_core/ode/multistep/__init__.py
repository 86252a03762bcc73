"""The Gauss-Jackson method, for orbits that coast."""
