"""Users' files, in and out. Nothing here knows HTTP or the database."""
