"""The time that users feel: whole calls of `solve(model)`."""
