"""Which jcrr this process runs."""

__version__ = "0.1.0"
