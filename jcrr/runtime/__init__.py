"""Compiling, caches, devices, threads and workers. Nothing here knows of animals."""
