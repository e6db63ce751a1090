"""The flexibility market: congestion, tender, bid, clearing, result."""
