"""The best use of one store with perfect foresight, by exact dynamic programming.

What stored energy is worth falls in steps as the store fills, so it is kept as a list of pieces
and needs no grid of levels. Going back one step merges that step's own pieces into the list, and
trims both ends to what the store can hold. Numba compiles it.
"""

import numpy as np

from gridloop.model.compiling import compile_cached
from gridloop.model.series import Array

# A piece of energy: how many kWh, and the price of each.
KWH, PRICE = range(2)
# A step: what flows in whatever is done, the most that can be taken out, and the highest level.
INFLOW_KWH, DRAIN_KWH, ROOM_KWH = range(3)


@compile_cached
def value_backward(
    pieces: Array, steps: Array, retention: float, lists: Array, targets: Array, ranges: Array
) -> None:
    """Fill in the level up to which each piece is worth storing, and each step's range of prices.

    A step's `pieces` are the ways to end it fuller than when it drains all it can, cheapest first.
    They are by field, piece and step. `lists` is room for two lists, each by field and piece.
    """
    worth, merged = lists[0], lists[1]
    count, last = 1, steps.shape[1] - 1
    worth[KWH, 0], worth[PRICE, 0] = steps[ROOM_KWH, last], 0.0
    for step in range(last, -1, -1):
        taken, size, level = 0, 0, 0.0
        lowest = -steps[DRAIN_KWH, step]
        for piece in range(pieces.shape[1] - 1, -2, -1):
            kwh = pieces[KWH, piece, step] if piece >= 0 else 0.0
            price = pieces[PRICE, piece, step] if piece >= 0 else -np.inf
            if piece >= 0 and kwh <= 0:
                continue
            while taken < count and worth[PRICE, taken] > price:
                merged[KWH, size], merged[PRICE, size] = worth[KWH, taken], worth[PRICE, taken]
                level, taken, size = level + worth[KWH, taken], taken + 1, size + 1
            if piece >= 0:
                targets[piece, step], lowest = level, lowest + kwh
                if taken < count and worth[PRICE, taken] == price:
                    kwh, level = kwh + worth[KWH, taken], level + worth[KWH, taken]
                    taken += 1
                merged[KWH, size], merged[PRICE, size] = kwh, price
                size += 1

        # Of the merged list, only this stretch can be carried in from the step before.
        start = lowest + steps[INFLOW_KWH, step]
        end = start + retention * steps[ROOM_KWH, step - 1] * (step > 0)
        count, position, least, most = 0, 0.0, -np.inf, np.inf
        for piece in range(size):
            price, after = merged[PRICE, piece], position + merged[KWH, piece]
            most = price if position < start else most
            least = max(least, price) if after > end else least
            kwh = min(after, end) - max(position, start)
            if kwh > 0:
                worth[KWH, count], worth[PRICE, count] = kwh / retention, price * retention
                count += 1
            position = after
        ranges[0, step], ranges[1, step] = least, most


@compile_cached
def run_forward(
    pieces: Array,
    steps: Array,
    retention: float,
    targets: Array,
    ranges: Array,
    levels: Array,
    prices: Array,
) -> None:
    """Fill in the level after each step, and the shadow price of a kWh in the store during it."""
    level, price = 0.0, 0.0
    for step in range(len(levels)):
        level = retention * level + steps[INFLOW_KWH, step] - steps[DRAIN_KWH, step]
        for piece in range(pieces.shape[1]):
            level += min(max(targets[piece, step] - level, 0.0), pieces[KWH, piece, step])
        # The price moves only where the store is empty or full.
        price = min(max(price / retention, ranges[0, step]), ranges[1, step])
        levels[step], prices[step] = level, price
