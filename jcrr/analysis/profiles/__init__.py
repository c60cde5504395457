"""The parts of `profile`."""
