"""Nonlinear programming: SQP, other optax optimisers, and the derivatives of an optimum."""
