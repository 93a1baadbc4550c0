"""Symmetric indefinite systems on a fixed sparsity pattern."""
