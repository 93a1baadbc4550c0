"""The trees of a problem's functions, the NumPy evaluator, and all that is read off the trees."""
