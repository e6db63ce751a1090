"""`vfh study`: what a market would cost and save on one grid, beside curtailing and building."""
