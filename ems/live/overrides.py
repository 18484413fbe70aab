"""A reading's overrides, as ranges on setpoints over the look-ahead window."""

from collections.abc import Iterable
from math import inf

import numpy as np

from gridloop.ems import settings
from gridloop.ems.decision import Hold, HoldKind
from gridloop.ems.live.clock import Clock
from gridloop.ems.live.telemetry import CleanedReadings
from gridloop.model.assets.roles import Converter, Store, Supply
from gridloop.model.field_ranges import LARGEST
from gridloop.model.problems import suggest
from gridloop.model.series import Array
from gridloop.model.site import Site
from gridloop.model.sizing import Design
from gridloop.v1 import control_pb2
from gridloop.v1.control_pb2 import Override

_Range = tuple[HoldKind, float, float]


class OverrideReader:
    """Checks overrides. As with measurements, a bad one is ignored with a warning."""

    def __init__(self, site: Site, design: Design, clock: Clock) -> None:
        self._site, self._clock, self._width = site, clock, settings.horizon_steps(site)
        roles = site.nameplate_of(design)
        listed: list[Supply | Store | Converter] = [*roles.supplies, *roles.converters]
        self._roles = {one.name: one for one in (*listed, *roles.stores)}

    def holds(self, given: Iterable[Override], now: float, cleaned: CleanedReadings) -> list[Hold]:
        """A machine that is off becomes an outage in `cleaned`, where it can have one."""
        found: dict[tuple[str, int], Hold] = {}
        for override in given:
            try:
                kind, low, high = self._range(override)
            except ValueError as error:
                name = override.asset[:200]
                cleaned.warnings.append(f"The override of {name!r} {error}. It was ignored.")
                continue
            cover = self._cover(now, self._clock.seconds(override.until))
            available = f"{override.asset}.available"
            if override.kind == control_pb2.OVERRIDE_KIND_OFF and available in cleaned.present:
                self._announce_outage(cleaned, available, cover)
            elif cover[0]:
                found[override.asset, override.kind] = Hold(override.asset, kind, low, high, cover)
        return [hold for _, hold in sorted(found.items())]

    def _range(self, override: Override) -> _Range:
        role, value = self._roles.get(override.asset), override.value
        if role is None:
            raise ValueError(f"names no machine or grid; {suggest(override.asset, self._roles)}")
        if not override.HasField("until"):
            raise ValueError("has no `until`")
        # By kind: the least and most of its value, and what it asks.
        allowed: dict[int, tuple[float, float, _Range]] = {}
        if isinstance(role, Supply) and role.export:
            allowed = {
                control_pb2.OVERRIDE_KIND_IMPORT_LIMIT: (0, LARGEST, ("limit", -inf, value)),
                control_pb2.OVERRIDE_KIND_EXPORT_LIMIT: (0, LARGEST, ("limit", -value, inf)),
                control_pb2.OVERRIDE_KIND_TARGET: (-LARGEST, LARGEST, ("target", value, value)),
            }
        else:
            least = -role.rated_kw if isinstance(role, Store) else 0.0
            low = -inf if isinstance(role, Supply) and role.is_variable else value
            allowed[control_pb2.OVERRIDE_KIND_MANUAL] = least, role.rated_kw, ("manual", low, value)
            allowed[control_pb2.OVERRIDE_KIND_OFF] = -inf, inf, ("limit", -inf, 0.0)
        if isinstance(role, Store):
            kwh = min(
                max(value * role.capacity_kwh, role.floor_kwh), role.floor_kwh + role.room_kwh
            )
            allowed[control_pb2.OVERRIDE_KIND_BACKUP] = 0, 1, ("backup", kwh, inf)
        if override.kind not in allowed:
            raise ValueError("is of a kind that it cannot have")
        least, most, wanted = allowed[override.kind]
        if not least <= value <= most:
            raise ValueError(f"must be from {least:g} to {most:g}, not {value:g}")
        return wanted

    def _cover(self, now: float, until: float) -> Array:
        """The share of each step of the window that lies before `until`."""
        clock = self._clock
        ends = (clock.step(now) + 1 + np.arange(self._width)) * float(clock.step_seconds)
        starts = np.maximum(ends - clock.step_seconds, now)
        cover: Array = ((until - starts) / (ends - starts)).clip(0, 1)
        return cover

    def _announce_outage(self, cleaned: CleanedReadings, key: str, cover: Array) -> None:
        """After it, the machine is expected to be as available as it would have been."""
        if not cover[0]:
            return
        after = cleaned.ahead.get(key, np.full(len(cover) - 1, np.nan))
        if not settings.is_foreseen(self._site, self._site.inputs[key]):
            after = np.where(np.isnan(after), cleaned.present[key], after)
        cleaned.present[key], cleaned.ahead[key] = 0.0, np.where(cover[1:] > 0, 0.0, after)
