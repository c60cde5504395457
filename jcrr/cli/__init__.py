"""The command and its HTML report."""
