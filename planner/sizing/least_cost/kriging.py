"""Kriging: a Gaussian process through a few dozen points, which also says how unsure it is.

The libraries that have one take longer to import than a search spends here.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from gridloop.model.series import Array

# Before any evidence, values are taken to be alike over this distance, give or take a factor of e.
_USUAL_LENGTH = 0.3
# The values lie about a plane. The variances of its height and slopes, in that of the process.
_MEAN_VARIANCE, _SLOPE_VARIANCE = 10.0, 10.0
_LEAST_VARIANCE = 1e-4


@dataclass(frozen=True)
class Kriging:
    """A process given values whose errors have the variances `noise`.

    Its covariance is Matérn's of order 3/2, which is rough enough for a cost with kinks.
    """

    points: Array
    values: Array
    noise: Array
    # By axis: the distance over which values are alike.
    lengths: Array
    variance: float

    @staticmethod
    def fit(points: Array, values: Array, noise: Array, last: "Kriging | None") -> "Kriging":
        """With the likeliest lengths, as far as a few steps from the `last` fit's can find them."""
        lengths = last.lengths if last else np.full(points.shape[1], _USUAL_LENGTH)
        variance = max(float(values.var()), _LEAST_VARIANCE)
        best = Kriging(points, values, noise, lengths, variance)._rescaled()._rescaled()
        for factor in (2.0, 1.4):
            for axis in np.eye(len(lengths)):
                moves = (best.lengths * factor ** (sign * axis) for sign in (1, -1))
                others = [replace(best, lengths=one)._rescaled() for one in moves]
                best = min([best, *others], key=lambda one: one._surprise)
        return best

    def predict(self, points: Array) -> tuple[Array, Array]:
        """The mean and the standard deviation at each point."""
        shared = self._correlation(points) @ self._whitening.T
        trend = _SLOPE_VARIANCE * ((points - self.points[0]) ** 2).sum(axis=1)
        left = 1 + trend + _MEAN_VARIANCE - (shared**2).sum(axis=1)
        return self.values.mean() + shared @ self._scores, np.sqrt(self.variance * left.clip(1e-12))

    def expecting(self, point: Array) -> "Kriging":
        """As if a point had been tried, and had come out as predicted."""
        return replace(
            self,
            points=np.vstack([self.points, point]),
            values=np.append(self.values, self.predict(point[None])[0]),
            noise=np.append(self.noise, self.noise.min()),
        )

    def _correlation(self, points: Array) -> Array:
        apart = (points[:, None] - self.points) / self.lengths
        distance = np.sqrt(3 * np.einsum("ijk,ijk->ij", apart, apart))
        alike: Array = (1 + distance) * np.exp(-distance)
        first = self.points[0]
        trend: Array = _SLOPE_VARIANCE * (points - first) @ (self.points - first).T
        return alike + trend + _MEAN_VARIANCE

    @cached_property
    def _whitening(self) -> Array:
        """The matrix that makes the values independent."""
        own = self._correlation(self.points) + np.diag(self.noise / self.variance + 1e-8)
        return np.asarray(np.linalg.inv(np.linalg.cholesky(own)), float)

    @cached_property
    def _scores(self) -> Array:
        scores: Array = self._whitening @ (self.values - self.values.mean())
        return scores

    def _rescaled(self) -> "Kriging":
        """With the likeliest variance."""
        return replace(self, variance=max(float(np.mean(self._scores**2)), _LEAST_VARIANCE))

    @cached_property
    def _surprise(self) -> float:
        """The negative log of the posterior probability of its lengths, less a constant."""
        misfit = len(self.values) * np.log(self.variance) + (self._scores**2).sum() / self.variance
        prior = (np.log(self.lengths / _USUAL_LENGTH) ** 2).sum()
        return float((misfit + prior) / 2 - np.log(np.diag(self._whitening)).sum())
