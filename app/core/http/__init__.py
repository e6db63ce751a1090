"""The HTTP side of the shared rules."""
