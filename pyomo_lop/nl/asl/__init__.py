"""The evaluator that uses PyNumero's interface to the AMPL Solver Library (ASL)."""
