"""The integrator."""
