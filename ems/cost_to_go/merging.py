"""Far stages of under an hour are solved an hour at a time, where prices hold through the hour.

That is not done under a demand charge. There the far stages decide which peak to defend, and longer
ones raise some bills by a percent or two, even where the load is steady.
"""

from dataclasses import replace

import numpy as np

from gridloop.ems.cost_to_go import layout
from gridloop.ems.cost_to_go.program import DynamicProgram
from gridloop.ems.cost_to_go.uncertainty import NetLoadChain
from gridloop.model.series import Array


def with_far_hours_merged(program: DynamicProgram) -> DynamicProgram:
    """The same program, with fewer stages after those whose cost to go is wanted."""
    count, each = len(program.stages), int(1 / program.stages[0, layout.HOURS] + 1e-9)
    if each < 2 or program.peaks:
        return program
    # Hours are counted from the end, which is the same whichever step the program is solved in.
    first = program.kept + (count - program.kept) % each
    hours = np.arange(first, count, each)[:, None] + np.arange(each)
    prices = program.offers[hours, :, layout.PRICE]
    begins = np.ones(count, bool)
    begins[hours[(prices == prices[:, :1]).all(axis=(1, 2)), 1:]] = False
    starts = np.flatnonzero(begins)
    lengths = np.diff(starts, append=count)

    def means(values: Array) -> Array:
        mean: Array = (np.add.reduceat(values, starts).T / lengths).T
        return np.ascontiguousarray(mean)

    stages, offers = means(program.stages), program.offers[starts]
    offers[:, :, layout.KW] = means(program.offers[:, :, layout.KW])
    stages[:, layout.HOURS] *= lengths
    for field in (layout.RETENTION, layout.PERSISTENCE):
        stages[:, field] = np.multiply.reduceat(program.stages[:, field], starts)
    kw, transitions = means(program.chain.kw), program.chain.transitions
    chain = NetLoadChain(kw, stages[:, layout.PERSISTENCE], transitions)
    return replace(program, chain=chain, offers=offers, stages=stages)
