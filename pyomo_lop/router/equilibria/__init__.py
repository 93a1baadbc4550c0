"""The route of a square complementarity problem."""
