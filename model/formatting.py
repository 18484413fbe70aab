"""Numbers and text as a person reads them."""

import re
from collections.abc import Iterable


def amount(value: float) -> str:
    """Whole numbers with thousands marks, and about three digits where the value is small."""
    if abs(value) < 5e-5:
        return "0"
    return f"{value:,.0f}" if abs(value) >= 99.95 else f"{value:.3g}"


def percent(share: float) -> str:
    """Never rounds to 0% or 100%, which would hide a shortage or a last drop of fuel."""
    if 1e-9 < share < 1e-4:
        return "under 0.01%"
    if 0.9995 <= share < 1 - 1e-9:
        return "over 99.9%"
    return f"{amount(round(100 * share, 2))}%"


def fine_percent(share: float) -> str:
    """For comparing: one small share, such as of load lost, can be many times another."""
    return f"{amount(100 * share)}%" if 1e-6 <= share < 1e-3 else percent(share)


def counted(count: float, noun: str) -> str:
    shown = amount(count)
    return f"{shown} {noun}{'s' * (shown != '1')}"


def exact(value: float) -> str:
    """An input, which is repeated as it was given rather than rounded."""
    return f"{value:,.10g}"


def money(value: float, currency: str) -> str:
    """A symbol such as $ goes before the figure, and a code such as USD after it."""
    if len(currency) == 1 and not currency.isalpha():
        return f"{'-' * amount(value).startswith('-')}{currency}{amount(abs(value))}"
    return f"{amount(value)} {currency}".strip()


def listed(names: Iterable[str], most: int) -> str:
    every = list(names)
    return ", ".join(every[:most]) + (f" and {len(every) - most} more" if every[most:] else "")


def printable(text: str) -> str:
    """Spell out control characters, which a terminal would obey."""
    return re.sub(r"[\x00-\x1f\x7f-\x9f]", lambda found: repr(found[0])[1:-1], text)
