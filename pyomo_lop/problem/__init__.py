"""What a method sees: arrays and callbacks, the wrappers around them, and the optimality check."""
