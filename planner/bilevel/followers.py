"""A site as the followers of a game, from the same blocks that its EMS solves."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from gridloop.model.accounts import Account
from gridloop.model.lp.matrix import Matrix, write_out
from gridloop.model.objective import as_weighted, visible_weights
from gridloop.model.series import Array
from gridloop.model.site import Site
from gridloop.model.strategy import is_predictive
from gridloop.planner.bilevel.builder import FollowerBuilder, GameBuilder, RowBuilder
from gridloop.planner.bilevel.game import Indices, UnsuitableError

# Why a committable supply cannot be part of a follower.
SWITCHED = (
    "is switched on and off, which is not linear; remove its minimum load and times, ramp, no-load "
    "fuel, start cost and cost per running hour"
)


@dataclass(frozen=True)
class SiteFollowers:
    """A site's dispatch as lower-level problems. Money is per year, as in the accounts."""

    matrix: Matrix
    variables: Indices
    followers: list[FollowerBuilder]

    def column(self, name: str) -> Indices:
        """A column of the site's program, such as "grid.import", in each step."""
        return self.variables[self.matrix.spans[name]]


def add_site(
    builder: GameBuilder, site: Site, sizes: Mapping[str, int], window_steps: int
) -> SiteFollowers:
    """Add a follower for each run of so many steps. `sizes` are the open sizes' variables.

    A later follower starts from what an earlier one left, and none looks beyond its own steps.
    """
    _require_linear(site)
    calendar = site.calendar
    if not (
        len(calendar.day_weights) > 1 and site.grid and visible_weights(site)[Account.DEMAND_CHARGE]
    ):
        return _add_followers(builder, site, sizes, window_steps)
    # The controller runs each typical day as a month of its own, but the leader pays the real bill.
    apart = replace(calendar, day_seasons=tuple(map(str, range(len(calendar.day_weights)))))
    days = _add_followers(builder, Site.of(site.study, apart), sizes, window_steps)
    matrix = write_out(site.program, calendar, list(sizes))
    shared = max(span.stop for span in matrix.spans.values())
    bill = builder.variables(matrix.lower[shared:], matrix.upper.base[shared:])
    variables, size_variables = (
        np.append(days.variables[:shared], bill),
        np.array([*sizes.values()], np.int64),
    )
    _copy_rows(
        builder.leader, matrix, np.flatnonzero(matrix.row_steps < 0), variables, size_variables
    )
    return SiteFollowers(matrix, variables, days.followers)


def _add_followers(
    builder: GameBuilder, site: Site, sizes: Mapping[str, int], window_steps: int
) -> SiteFollowers:
    matrix = write_out(site.program, site.calendar, list(sizes))
    seen = as_weighted(site)
    totals = matrix if seen is site else write_out(seen.program, site.calendar, list(sizes))
    weights = visible_weights(seen)
    size_variables = np.array(list(sizes.values()), dtype=np.int64)
    upper = matrix.upper.base + matrix.upper.per_size.clip(0) @ builder.upper[size_variables]
    variables = builder.variables(matrix.lower, upper)

    column_owner, row_owner = _owners(matrix, window_steps, bool(weights[Account.DEMAND_CHARGE]))
    costs, drafts = totals.weighted(weights), []
    for owner in np.unique(column_owner).tolist():
        own, block = np.flatnonzero(column_owner == owner), builder.leader
        if owner >= 0:
            drafts.append(FollowerBuilder(variables[own], costs[own]))
            block = drafts[-1].block
        _copy_rows(block, matrix, np.flatnonzero(row_owner == owner), variables, size_variables)
        sized = own[matrix.upper.per_size[own].any(axis=1)]
        caps = block.add(matrix.upper.base[sized])
        block.put(caps, variables[sized], 1.0)
        block.put(caps[:, None], size_variables, -matrix.upper.per_size[sized])
    builder.followers += drafts
    return SiteFollowers(matrix, variables, drafts)


def _require_linear(site: Site) -> None:
    if not is_predictive(site.study.ems):
        raise UnsuitableError("a rule solves no linear program; use ems.strategy: predictive")
    for supply in site.nameplate.supplies:
        if supply.is_committable:
            raise UnsuitableError(f"{supply.name} {SWITCHED}")


def _owners(matrix: Matrix, window_steps: int, sees_peaks: bool) -> tuple[Indices, Indices]:
    """The follower that each column and each row belongs to, or -1 for the leader.

    A bill belongs to no step. It is the leader's to pay, unless the follower sees it.
    """
    columns = np.full(len(matrix.lower), -1)
    for span in matrix.spans.values():
        columns[span] = np.arange(span.stop - span.start) // window_steps
    rows = np.where(matrix.row_steps < 0, -1, matrix.row_steps // window_steps)
    if not sees_peaks:
        return columns, rows
    links = matrix.coefficients[rows < 0].tocoo()
    bills = np.flatnonzero(rows < 0)[links.row]
    # A peak takes the owner of the steps that it bounds, and a tier that of its peak.
    # A mean of daily peaks lies between the two.
    for _ in range(3):
        np.maximum.at(rows, bills, columns[links.col])
        np.maximum.at(
            columns, links.col[columns[links.col] < 0], rows[bills][columns[links.col] < 0]
        )
    if (rows[bills] != columns[links.col]).any():
        raise UnsuitableError(
            "a billing period is longer than what the follower optimises; hide the charge with "
            "ems.ignores: [demand_charge], or use typical days and a monthly charge"
        )
    return columns, rows


def _copy_rows(
    block: RowBuilder, matrix: Matrix, which: Indices, variables: Indices, size_variables: Indices
) -> None:
    rows = block.add(matrix.limit.base[which], equality=matrix.equality[which] > 0)
    entries = matrix.coefficients[which].tocoo()
    block.put(rows[entries.row], variables[entries.col], entries.data)
    per_size: Array = matrix.limit.per_size[which]
    block.put(rows[:, None], size_variables, -per_size)
