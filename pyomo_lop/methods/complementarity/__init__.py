"""The scaled conditions of a complementarity problem, and the methods that use no penalty."""
