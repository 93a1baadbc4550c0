"""What only problems with pairs need: their forms, and what is said of their points."""
