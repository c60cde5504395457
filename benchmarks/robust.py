"""A robust design as a whole cold process, against B, the time to import jax, pandas and formulaic.

It has about 3,000 simulated animals in 15 sessions of 4, with every rate by session and temporary emigration.
The process reads the file, fits the model and estimates the numbers present. The target is 10 B at most.
"""

import sys
import tempfile
from pathlib import Path

from measure import median, python, report

ROUNDS = 5
SESSIONS = [4] * 15


def simulate(path):
    import numpy as np

    import jcrr

    rng = np.random.default_rng(0)
    design = jcrr.Design(
        population=3350,
        sessions=SESSIONS,
        phi=rng.uniform(0.7, 0.9, 14),
        p=rng.uniform(0.25, 0.45, 15),
        entry=0.2,
        process=jcrr.Emigration(leave=0.2, back=0.5),
    )
    jcrr.simulate(design, seed=1).to_frame().to_csv(path, index=False)


def fit(path):
    import jcrr

    data = jcrr.read(path, sessions=SESSIONS)
    away = jcrr.Emigration(leave="~ time", back="~ time")
    result = jcrr.fit(jcrr.Model(data, phi="~ time", p="~ session", process=away))
    if not result.converged:
        raise SystemExit("The fit did not converge")
    report(animals=data.n_animals, edf=result.edf, present=float(jcrr.abundance(result)["estimate"].mean()))


def race():
    with tempfile.TemporaryDirectory() as folder:
        python(__file__, "simulate", path := Path(folder) / "robust.csv")
        # The two take turns, so that a slow spell of the machine falls on both.
        rounds = [
            (python("-c", "import jax, pandas, formulaic"), python(__file__, "fit", path))
            for _ in range(ROUNDS)
        ]
    b, cold = (median(list(runs)) for runs in zip(*rounds, strict=True))
    report(**cold.result, b_s=b.seconds, cold_s=cold.seconds, cold_in_b=cold.seconds / b.seconds)


if __name__ == "__main__":
    stage, *arguments = sys.argv[1:] or ["race"]
    globals()[stage](*arguments)
