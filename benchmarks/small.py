"""Small fits as whole processes, against B, the time to import jax, pandas and formulaic."""

import sys
import tempfile
from itertools import islice, product

from measure import median, published, python, report

ROUNDS = 7


def dippers(count):
    import jcrr

    data = jcrr.read(published("dipper/dipper.inp"), groups={"sex": ["male", "female"]})
    for phi, p in islice(product(["~ 1", "~ sex", "~ time", "~ sex * time"], repeat=2), int(count)):
        if not jcrr.fit(jcrr.Model(data, phi=phi, p=p)).converged:
            raise SystemExit(f"phi {phi}, p {p} did not converge")


def race():
    command = (
        "-m",
        "jcrr",
        "fit",
        published("petrel/females_petrel.inp"),
        "--phi",
        "~ time",
        "--p",
        "~ time + trap",
    )
    rounds = []
    # The five take turns, so that a slow spell of the machine falls on all of them.
    for _ in range(ROUNDS):
        with tempfile.TemporaryDirectory() as cache:
            petrels = [python(*command, JCRR_CACHE_DIR=cache) for _ in ("cold", "warm")]
        imports = python("-c", "import jax, pandas, formulaic")
        rounds.append([imports, *petrels, python(__file__, "dippers", 1), python(__file__, "dippers", 16)])
    b, cold, warm, one, sixteen = (median(list(runs)).seconds for runs in zip(*rounds, strict=True))
    report(
        b_s=b,
        cold_s=cold,
        warm_s=warm,
        one_s=one,
        sixteen_s=sixteen,
        cold_in_b=cold / b,
        warm_in_b=warm / b,
        sixteen_in_ones=sixteen / one,
    )


if __name__ == "__main__":
    stage, *arguments = sys.argv[1:] or ["race"]
    globals()[stage](*arguments)
