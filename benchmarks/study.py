"""What a study's further replicates cost: Michelot's simulation with REML, once and 100 times.

    python benchmarks/study.py [--replicates 100] [--workers N]

Each run is a new process with no compilation cache, timed from start to end. The target is a ratio of at most
10. Memory is a worker's resident size as each replicate ends, read from /proc, so this needs Linux.
"""

import argparse
import json
import os
import subprocess
import sys
import time
from pathlib import Path

EXAMPLES = Path(__file__).resolve().parent.parent / "examples"
RANGES = {"young": [-2.36, 1.02], "adult": [-0.82, 2.25]}  # where the curves are predicted


def measured(seed):
    from michelot_simulation import replicate

    replicate(seed, "reml", RANGES)
    pages = int(Path("/proc/self/statm").read_text().split()[1])
    return {"megabytes": pages * os.sysconf("SC_PAGE_SIZE") / 2**20}


def run(replicates, workers):
    import jcrr

    table = jcrr.study(measured, replicates=replicates, workers=workers)
    print(json.dumps({"ok": int((table["status"] == "ok").sum()), "megabytes": table["megabytes"].tolist()}))


def timed(replicates, workers):
    command = [sys.executable, __file__, "--child", f"--replicates={replicates}"]
    command += [] if workers is None else [f"--workers={workers}"]
    environment = {name: value for name, value in os.environ.items() if name != "JAX_COMPILATION_CACHE_DIR"}
    environment["PYTHONPATH"] = os.pathsep.join([str(EXAMPLES), *filter(None, [os.getenv("PYTHONPATH")])])
    start = time.perf_counter()
    printed = subprocess.run(command, env=environment, check=True, stdout=subprocess.PIPE, text=True).stdout
    seconds, result = time.perf_counter() - start, json.loads(printed.splitlines()[-1])
    print(f"{result['ok']} of {replicates} replicates converged, in {seconds:.1f} s", flush=True)
    return seconds, result["megabytes"]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--replicates", type=int, default=100)
    parser.add_argument("--workers", type=int, help="by default, one for each core")
    parser.add_argument("--child", action="store_true", help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.child:
        run(options.replicates, options.workers)
    else:
        (one, _), (many, sizes) = timed(1, options.workers), timed(options.replicates, options.workers)
        peaks = [max(sizes[: max(len(sizes) * quarter // 4, 1)]) for quarter in (1, 2, 3, 4)]
        print("A worker's peak after each quarter:", ", ".join(f"{peak:.0f} MB" for peak in peaks))
        ratios = {"time, many over one": many / one, "memory, end over half way": peaks[3] / peaks[1]}
        print(json.dumps({name: round(ratio, 2) for name, ratio in ratios.items()}))
