"""The file format of `jcrr.save`, as docs/storage.md states it. No key follows a rename in the code."""
