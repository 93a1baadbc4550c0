"""The classes that Pyomo's factories hand out, and their registration."""
