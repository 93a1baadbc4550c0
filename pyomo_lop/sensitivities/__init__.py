"""Derivatives of a solution by parameters."""
