"""The route of a problem with an objective and complementarity pairs."""
