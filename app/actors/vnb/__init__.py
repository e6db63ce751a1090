"""The grid operator's tool: forecast, report, check and call."""
