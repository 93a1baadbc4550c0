"""Solvers compared on folders of .nl files."""
