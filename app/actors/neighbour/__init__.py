"""The neighbour's tool: forward, check and pass calls on."""
