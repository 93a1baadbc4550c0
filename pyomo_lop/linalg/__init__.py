"""Every factorisation: LDLᵀ for KKT systems, and LU for square ones."""
