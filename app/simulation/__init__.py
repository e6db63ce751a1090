"""The participants' tools together, on a public grid and a fast clock."""
