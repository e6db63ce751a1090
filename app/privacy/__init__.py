"""Exporting and erasing a member's data, a metering point, and a whole account."""
