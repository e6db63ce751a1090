"""What a tool tells its user."""

from app.messages import Wording

ADVICE = Wording(audience="tool")  # words the platform's and the readers' messages for a tool's user


class ToolError(Exception):
    """A file, a setting or the platform's answer stops the tool. The message names the place and cause."""
