"""The parts of `study`: replicates, the processes that run them, and their store."""
