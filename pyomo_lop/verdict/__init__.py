"""What may be claimed of a point: optimality, unboundedness and conflicts."""
