"""What every domain shares: settings, database, clock, errors, polling and idempotency."""
