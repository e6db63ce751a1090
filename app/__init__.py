"""vfh-platform: a local flexibility market for distribution grids."""
