"""Peer-to-peer prices, welfare-optimal trading and regional matching."""
