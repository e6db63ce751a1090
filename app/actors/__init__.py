"""The participants' tools: clients of the public API, never of the database."""
