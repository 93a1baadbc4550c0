"""What CDLOP and UDLOP share, and the escapes that `method=auto` adds to them."""
