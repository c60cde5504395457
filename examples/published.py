"""Where the examples find the published data sets, and where they put their figures."""

import os
from pathlib import Path

HERE = Path(__file__).resolve().parent


def folder() -> Path:
    """The data's licences keep them out of the repository; docs/examples.md says where each is published."""
    path = Path(os.environ.get("JCRR_DATA", HERE.parent.parent / "shared" / "data"))
    if not path.is_dir():
        raise SystemExit("This example needs the published data sets. Set JCRR_DATA to their folder.")
    return path


def output(name: str) -> Path:
    (HERE / "output").mkdir(exist_ok=True)
    return HERE / "output" / name
