"""The parts of `compare`, `average`, `lrt` and `anodev`."""
