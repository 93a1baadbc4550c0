"""Derivatives of a solution, in terms of the components of a model."""
