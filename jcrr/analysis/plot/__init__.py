"""The parts of `jcrr.plot`: which cells to show, and how to draw them."""
