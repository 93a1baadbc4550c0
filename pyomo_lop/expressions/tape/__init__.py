"""The NumPy evaluator: graph (what to compute), then gradients and hessian (its derivatives)."""
