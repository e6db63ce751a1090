"""The service's calculations on files, without a server."""
