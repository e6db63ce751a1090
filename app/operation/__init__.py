"""What the platform's operator watches: workers, failures and figures."""
