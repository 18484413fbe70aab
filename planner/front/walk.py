"""A Pareto local search: designs on a front of whole units tend to lie next to each other."""

import numpy as np

from gridloop.planner.front.landscape import Landscape, unbeaten


def walk(landscape: Landscape, size: int, random: np.random.Generator) -> None:
    """Try the front's neighbours until none is new: one size changed, and failing that, two."""
    rings = [np.array(moves) for axes in (1, 2) if (moves := landscape.variables.moves(axes))]
    front = unbeaten(landscape.outcomes.values())
    while landscape.trials_left:
        centres = np.array([one.point for one in front])
        for moves in rings:
            points = random.permutation((centres[:, None] + moves).reshape(-1, centres.shape[1]))
            if batch := landscape.first_new(points, size):
                front = unbeaten([*front, *landscape.try_out(batch)])
                break
        else:
            return
