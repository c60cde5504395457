"""The size and power of the multistate tests of fit, on simulated data.

    python benchmarks/gof_multistate.py [--datasets 200]

There are three sites and seven occasions. To give animals a memory, they are simulated in nine states, one
for each pair of a previous and a present site, of which the data keep only the present one.
"""

import argparse
import json
from dataclasses import replace

import numpy as np
import pandas as pd

import jcrr

SITES = ("A", "B", "C")
SURVIVAL, RECAPTURE = np.array([0.8, 0.7, 0.75]), np.array([0.6, 0.4, 0.5])
MOVES = np.array([[0.7, 0.2, 0.1], [0.15, 0.7, 0.15], [0.1, 0.3, 0.6]])
CASES = {
    "right model": {},
    "right model, large": {"marked": 300},
    "right model, sparse": {"marked": 5},
    "right model, unknown states and losses": {"unknown": 0.25, "removal": 0.1},
    "memory": {"memory": 0.2},
    "strong memory": {"memory": 0.4},
    "transients": {"transients": 0.3},
    "trap-happiness": {"trap_effect": 0.2},
}


def simulated(seed, marked=30, memory=0.0, transients=0.0, trap_effect=0.0, unknown=0.0, removal=0.0):
    """`marked` is for each of the nine states. With chance `memory`, an animal goes where it was before."""
    pairs = [before + now for before in SITES for now in SITES]
    moves = (1 - memory) * MOVES + memory * np.eye(3)[:, None]  # [previous, present, next]

    def site(state):
        return np.array([SITES.index(pair[1]) for pair in state])

    design = jcrr.Design(
        [marked] * 6 + [0],
        states=pairs,
        psi=np.einsum("abc,bd->abdc", moves, np.eye(3)).reshape(9, 9),
        phi=lambda state, first: SURVIVAL[site(state)] * (1 - transients * first),
        p=lambda state, trap: RECAPTURE[site(state)] + trap_effect * trap,
        removal=removal,
    )
    rng = np.random.default_rng(seed)
    data = jcrr.simulate(design, seed=rng)
    assert (data.counts == 1).all() or not unknown
    is_known = (data.states >= 0) & (rng.random(data.states.shape) >= unknown)
    return replace(data, states=np.where(is_known, data.states % 3, -1).astype(np.int8), state_names=SITES)


def replicate(seed, case):
    test = jcrr.gof(simulated(seed, **CASES[case]))
    p = {**test.tests["p"], "total": test.total.p, **test.signed["p"]}
    return {name: float(value < 0.05) for name, value in p.items()} | {"c_hat": test.c_hat}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--datasets", type=int, default=200, help="of a right model; others have a quarter")
    options, figures = parser.parse_args(), {}
    for case in CASES:
        datasets = options.datasets if case.startswith("right") else max(options.datasets // 4, 2)
        figures[case] = pd.DataFrame(replicate(seed, case) for seed in range(datasets)).mean().to_dict()
    print(pd.DataFrame(figures).T.round(3).to_string())
    print(json.dumps(figures))
