"""Chains run side by side, on every core or device. A chain's draws do not depend on where it runs."""

import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import jax
import numpy as np

from jcrr.inference.nuts.kernel import BLOCK, Chain, Orders, Trace, iterate
from jcrr.inference.nuts.target import Target
from jcrr.runtime.devices import cores


def started(v: np.ndarray, steps: np.ndarray, random: np.random.Generator) -> list[Chain]:
    """A chain at each row of `v`, whose tuning of the step size begins afresh."""
    return [
        Chain(
            row, random.integers(2**32, size=2, dtype=np.uint32), (log, log, np.float64(0), np.int64(0), log)
        )
        for row, log in zip(v, np.log(steps), strict=True)
    ]


def step_sizes(chains: list[Chain]) -> np.ndarray:
    """The median, except for a chain that needed less: it may be in a tight corner, and would stick there."""
    own = np.exp([chain.tuning[1] for chain in chains])
    return np.minimum(own, np.median(own))


@dataclass(frozen=True)
class Runner:
    target_accept: float
    max_depth: int
    advance: Callable[..., None]

    def run(
        self, target: Target, chains: list[Chain], count: int, *, adapt: bool
    ) -> tuple[list[Chain], Trace]:
        """The chains after `count` iterations, and their trace as [chain, iteration]."""
        devices = jax.local_devices()[: len(chains)]
        with jax.enable_x64():
            copies = [jax.device_put(target, device) for device in devices]
        orders = Orders(
            np.int64(0), np.bool_(adapt), np.float64(self.target_accept), np.int64(self.max_depth)
        )
        # Compiling comes first, so that no two threads compile the same program.
        for copy in copies:
            iterate(copy, chains[0], orders)
        stop, counting = threading.Event(), threading.Lock()

        def one(at: int) -> tuple[Chain, Trace]:
            chain, parts = chains[at], []
            for done in range(0, count, BLOCK):
                size = min(BLOCK, count - done)
                chain, trace = iterate(copies[at % len(copies)], chain, orders._replace(count=np.int64(size)))
                parts.append([rows[:size] for rows in trace])
                if stop.is_set():
                    break
                with counting:
                    self.advance(size, note="warming up" if adapt else "drawing")
            return chain, Trace(*map(np.concatenate, zip(*parts, strict=True)))

        with ThreadPoolExecutor(max(cores(), len(devices))) as pool:
            try:
                ends, traces = zip(*pool.map(one, range(len(chains))), strict=True)
            finally:
                stop.set()
        return list(ends), Trace(*map(np.stack, zip(*traces, strict=True)))
