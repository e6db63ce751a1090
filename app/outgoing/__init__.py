"""Messages that leave the platform: their queue, and how a webhook and a mail are sent."""
