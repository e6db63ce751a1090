"""Energy communities: metering, allocation, audit and statements."""
