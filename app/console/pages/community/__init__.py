"""The community manager's pages."""
