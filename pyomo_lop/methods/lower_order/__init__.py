"""What CDLOP and UDLOP share: the lower-order penalty equations, and their solution."""
