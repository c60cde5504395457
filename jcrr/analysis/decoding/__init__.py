"""The parts of `decode`."""
