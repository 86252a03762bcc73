"""Derivatives that JAX cannot derive: of loops of unknown length, and of roots."""
