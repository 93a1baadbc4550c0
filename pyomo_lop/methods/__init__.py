"""The methods. Each is a generator of iterates; the driver judges them and decides when to stop."""
