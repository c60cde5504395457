"""Which jcrr this process runs."""

import time

__version__ = "0.1.0"
IMPORTED_AT = time.time()  # a source file that changed later may not be the code that is running
