"""From a Result to the model's values and suffixes, and to Pyomo's results objects."""
