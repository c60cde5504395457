"""Nodes that need one another are seated in few rounds, whose tiles each hold nodes of one kind.

A long chain, such as that of the animals never seen again, needs a round for each of its nodes. The other
nodes fill the spare seats of those rounds.
"""

import heapq
from collections import defaultdict

import numpy as np

TILINGS = [(tiles, seats) for tiles in (1, 8) for seats in (1, 4, 16, 64)]
TILE_COST, ROUND_COST = 4, 1  # in seats


def choose_tiling(kind: np.ndarray, depth: int) -> tuple[int, int]:
    """The tiles of a round and the seats of a tile, for nodes whose longest chain has this length."""
    sizes = np.bincount(kind)

    def cost(tiling: tuple[int, int]) -> float:
        tiles, seats = tiling
        rounds = max(depth, np.ceil(sizes / seats).sum() / tiles, 1)
        return rounds * (ROUND_COST + tiles * (TILE_COST + seats))

    return min(TILINGS, key=cost)


def seat(kind: np.ndarray, needs: np.ndarray, tiles: int, seats: int) -> tuple[np.ndarray, int]:
    """Each node's seat, and the seats of all the rounds. A node `needs` an earlier one, or -1 for none."""
    kinds, urgency = kind.tolist(), [0] * (len(kind) + 1)
    waiting: dict[int, list[int]] = defaultdict(list)
    for node, needed in reversed(list(enumerate(needs.tolist()))):
        urgency[needed] = max(urgency[needed], urgency[node] + 1)
        waiting[needed].append(node)

    ready: list[tuple[int, int]] = []
    by_kind: dict[int, list[tuple[int, int]]] = defaultdict(list)
    places, done, opening = np.full(len(kind), -1), [-1], 0
    while done:
        for node in (node for needed in done for node in waiting[needed]):
            for heap in (ready, by_kind[kinds[node]]):
                heapq.heappush(heap, (-urgency[node], node))
        done, tile = [], 0
        while ready and tile < tiles:
            if places[node := heapq.heappop(ready)[1]] < 0:
                alike = by_kind[kinds[node]]
                chosen = [heapq.heappop(alike)[1] for _ in range(min(seats, len(alike)))]
                places[chosen] = opening + tile * seats + np.arange(len(chosen))
                done, tile = done + chosen, tile + 1
        opening += tiles * seats * bool(done)
    return places, max(opening, tiles * seats)
