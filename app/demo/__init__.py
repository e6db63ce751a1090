"""`vfh demo`: a temporary server, and clients that play recorded cases on it over HTTP."""
