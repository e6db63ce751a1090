"""Who may do what: accounts, credentials, grid cells and their connections."""
