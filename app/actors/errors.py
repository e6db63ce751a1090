"""What a tool tells its user."""


class ToolError(Exception):
    """A file, a setting or the platform's answer stops the tool. The message names the place and cause."""
