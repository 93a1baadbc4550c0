"""Penalty and interior-point solvers for Pyomo."""
