"""The platform as an OpenADR 3 server (VTN): orders leave as events, and reports come in as proofs."""
