"""How animals live and are seen. One file a family."""
