"""Rewritings of a problem that are undone afterwards."""
