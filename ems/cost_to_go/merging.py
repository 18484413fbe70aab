"""Far stages of under an hour are solved an hour at a time, where that hides nothing of a peak."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from gridloop.ems.cost_to_go import layout
from gridloop.ems.cost_to_go.program import DynamicProgram
from gridloop.ems.cost_to_go.uncertainty import REACH, NetLoadChain
from gridloop.model.calendar import Steps
from gridloop.model.series import Array

# Net load is steady if it moves by no more than this share of the forecast's error in an hour.
_STEADY = 0.5


def with_far_hours_merged(program: DynamicProgram) -> DynamicProgram:
    """The same program, with fewer stages after those whose cost to go is wanted."""
    count, peaks = len(program.stages), program.peaks
    each = int(1 / program.stages[0, layout.HOURS] + 1e-9)
    if each < 2:
        return program
    # Hours are counted from the end of the billing period, so that none straddles it.
    first = program.kept + ((peaks.end if peaks else count) - program.kept) % each
    hours = np.arange(first, count - each + 1, each)[:, None] + np.arange(each)
    begins = np.ones(count, bool)
    begins[hours[_may_merge(program, hours), 1:]] = False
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
    chain = program.chain
    return replace(
        program,
        chain=NetLoadChain(means(chain.kw), stages[:, layout.PERSISTENCE], chain.transitions),
        offers=offers,
        stages=stages,
        peaks=peaks and replace(peaks, end=int(begins[: peaks.end].sum())),
    )


def _may_merge(program: DynamicProgram, hours: Steps) -> NDArray[np.bool_]:
    """For each row of stages: whether they have one merit order, and are steady or set no peak."""
    order = program.offers[:, :, [layout.PRICE, layout.KIND]][hours]
    is_alike = np.asarray((order == order[:, :1]).all(axis=(1, 2, 3)))
    if not program.peaks:
        return is_alike
    kw = program.chain.kw[hours]
    usual_kw, most_kw = kw[:, :, kw.shape[2] // 2], kw[:, :, -1]
    is_metered = (order[:, 0, :, 1] != layout.PLAIN).any(axis=1)
    sets_no_peak = ~is_metered | (most_kw.max(axis=1) <= program.peaks.kw[0])
    spread_kw = (most_kw - usual_kw).mean(axis=1) / REACH
    lasting = program.chain.persistence[hours[:, :-1]].min(axis=1)
    moved_kw = usual_kw.max(axis=1) - usual_kw.mean(axis=1) + spread_kw * np.sqrt(1 - lasting**2)
    is_steady = moved_kw <= _STEADY * spread_kw + 1e-9 * np.abs(most_kw).max(axis=1)
    return np.asarray(is_alike & (sets_no_peak | is_steady))
