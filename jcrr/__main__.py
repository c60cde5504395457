"""`python -m jcrr` is the command `jcrr`."""

from jcrr.cli import main

if __name__ == "__main__":
    raise SystemExit(main())
