"""Webhooks and notifications: what an account's lists gain is sent to its receivers."""
