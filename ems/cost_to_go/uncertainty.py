"""A bus's net load as a Markov chain, learned from how its forecast has erred.

The error is first-order autoregressive, with a spread and a correlation for each time of day.
"""

from dataclasses import dataclass
from functools import cache
from statistics import NormalDist

import numpy as np

from gridloop.ems.forecast.learned import recency
from gridloop.model.calendar import Steps
from gridloop.model.series import Array

# The states of the error reach this many standard deviations to either side.
_REACH = 3.0
# Correlations are tabled in so many steps from 0 to 1.
_CORRELATIONS = 200
# No forecast is trusted to better than this share of the mean load.
_LEAST_SPREAD = 0.01


@dataclass(frozen=True)
class NetLoadChain:
    """The net load in each stage and state of the error, and the chances of moving between them."""

    kw: Array
    # By stage: the correlation of its error with the next one's.
    persistence: Array
    transitions: Array

    @property
    def moves(self) -> Steps:
        """Each stage's place in `transitions`."""
        return np.rint(self.persistence * (len(self.transitions) - 1)).astype(np.int64)

    @staticmethod
    def certain(net_kw: Array) -> "NetLoadChain":
        return NetLoadChain(net_kw[:, None].copy(), np.zeros(len(net_kw)), np.ones((1, 1, 1)))

    @staticmethod
    def learned(
        net_kw: Array, demand_kw: Array, net_errors: Array, demand_errors: Array, states: int
    ) -> "NetLoadChain":
        """Lay past errors around the expected net load, for one fit of the forecast or several.

        Loads are by fit and stage, and errors by fit, day and time of day.
        """
        times, scores = np.arange(net_kw.shape[1]) % net_errors.shape[2], _scores(states)
        least = _LEAST_SPREAD * demand_kw.sum(axis=1, keepdims=True) / len(times) + 1e-9
        spread = _spread(net_errors) + least
        standard = net_errors / spread[:, None]
        errors = _quantiles(standard, scores)[:, None]
        kw = net_kw[..., None] + spread[:, times, None] * errors
        # However dull the day, net load is at most the load itself. The tilt keeps states apart.
        demand_spread = _spread(demand_errors) + least
        most_kw = demand_kw[..., None] + demand_spread[:, times, None] * np.maximum(errors, 0)
        kw = np.minimum(kw, most_kw + least[..., None] * (scores + _REACH) / 10)
        persistence = _correlation(standard)[:, times].ravel()
        kw = np.ascontiguousarray(kw.reshape(-1, states))
        return NetLoadChain(kw, persistence, _transitions(states))


@cache
def _neighbours(day: int) -> tuple[Steps, Array]:
    """For each time of day, those from an hour before to an hour after, and a weight for each."""
    hour = max(day // 24, 1)
    weights = np.bartlett(2 * hour + 3)[1:-1]
    return (np.arange(day)[:, None] + np.arange(-hour, hour + 1)) % day, weights / weights.sum()


def _spread(errors: Array) -> Array:
    """By fit and time of day. It is smoothed, since a month has few days to learn each from."""
    days, (times, weights) = np.sqrt(recency(errors.shape[1])), _neighbours(errors.shape[2])
    spread: Array = np.sqrt(days @ errors**2 / days.sum())[:, times] @ weights
    return spread


def _correlation(standard: Array) -> Array:
    """By fit and time of day. A step is pooled with the same step of the hours to either side."""
    in_turn, (times, _) = standard.reshape(len(standard), -1), _neighbours(standard.shape[2])
    following = np.concatenate([in_turn[:, 1:], in_turn[:, -1:]], axis=1).reshape(standard.shape)
    pairs = (standard, following), (standard, standard), (following, following)
    products = np.array([np.einsum("fdt,fdt->ft", *pair) for pair in pairs])
    both, first, second = products[:, :, times[:, :: times.shape[1] // 2]].sum(axis=3) + 0.3
    correlation: Array = (both / np.sqrt(first * second)).clip(0, 1)
    return correlation


def _quantiles(standard: Array, scores: Array) -> Array:
    """By fit, each normal score as an error: half from those seen, which may be skewed or spiky."""
    ordered = np.sort(standard.reshape(len(standard), -1))
    places = _probabilities(len(scores)) * (ordered.shape[1] - 1)
    below = places.astype(np.int64)
    seen = ordered[:, below] + (places - below) * (ordered[:, below + 1] - ordered[:, below])
    errors: Array = (seen - seen[:, len(scores) // 2, None] + scores) / 2
    return errors


@cache
def _scores(states: int) -> Array:
    return np.linspace(-_REACH, _REACH, states)


@cache
def _probabilities(states: int) -> Array:
    return np.array([NormalDist().cdf(score) for score in _scores(states)])


@cache
def _transitions(states: int) -> Array:
    """By correlation, state and next state. Each outcome is shared between its two neighbours."""
    scores, spacing = np.linspace(-_REACH, _REACH, states, retstep=True)
    shocks = np.linspace(-4, 4, 33)
    chances = np.exp(-(shocks**2) / 2)
    correlation = np.linspace(0, 1, _CORRELATIONS + 1)[:, None, None]
    # Sharing adds a variance of its own, which is taken off first.
    spread = np.sqrt(np.maximum(1 - correlation**2 - spacing**2 / 6, 0))
    outcomes = (correlation * scores[:, None] + spread * shocks).clip(-_REACH, _REACH)
    shares = np.maximum(1 - np.abs(outcomes[..., None] - scores) / spacing, 0)
    table: Array = np.einsum("k,cskn->csn", chances, shares)
    table[table < 1e-4 * chances.sum()] = 0
    table /= table.sum(axis=2, keepdims=True)
    return table
