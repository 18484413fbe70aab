"""The outcome of exact sizing: the model's design or that of perfect foresight, and why."""

from collections.abc import Iterator
from dataclasses import dataclass

from gridloop.model.field_ranges import rule_of
from gridloop.model.problems import LimitError, Problem, StudyError
from gridloop.model.strategy import follower_hours
from gridloop.planner.economics.design_costs import DesignCosts
from gridloop.planner.sizing.exact.checks import OR_SEARCH
from gridloop.v1.exact_pb2 import ExactOutcome, ExactSettings
from gridloop.v1.result_pb2 import Result

# A smaller share of the annual cost is not worth a warning.
_NOTICEABLE = 1e-3


@dataclass(frozen=True)
class ModelOptimum:
    """The exact model's best solution, and its design's costs under the real EMS."""

    outcome: ExactOutcome
    replayed: DesignCosts


@dataclass(frozen=True)
class ExactSizing:
    """The design of perfect foresight, the model's if it has one, and what stopped a solve."""

    foresight: DesignCosts
    model: ModelOptimum | None = None
    failure: Exception | None = None

    @property
    def best(self) -> DesignCosts:
        """Under the real EMS. The model's design wins a tie."""
        if self.model is None:
            return self.foresight
        own, other = self.model.replayed, self.foresight
        is_cheaper = own.annual_cost - other.annual_cost > 1e-9 * abs(own.annual_cost)
        return other if other.is_within_limits and (is_cheaper or not own.is_within_limits) else own

    @property
    def years_needed(self) -> set[int]:
        """The years that the replay of a proven optimum simulated."""
        if self.model is None or not self.model.outcome.finished:
            return set()
        return set(self.model.replayed.bills_by_year)

    def raise_unmet(self) -> None:
        cause = "is met in the exact model, but under the real EMS its design"
        if isinstance(self.failure, LimitError):
            cause = "no design keeps every limit in the exact model, and the one tried"
        if broken := self.best.broken_limits():
            raise LimitError(
                Problem(f"study.limits.{name}", f"{cause} {what}; change the limit, {OR_SEARCH}")
                for name, what in broken.items()
            )

    def add_to(self, result: Result) -> None:
        if self.model:
            result.exact.CopyFrom(self.model.outcome)
            result.exact.replayed_cost = self.model.replayed.annual_cost
            result.exact.design.update(self.model.replayed.candidate.design)
            result.warnings.extend(self._warnings(self.model))
        if (error := self.failure) is not None:
            reason = error.problems[0].message if isinstance(error, StudyError) else str(error)
            plan = "from fewer simulated years" if self.model else "that of perfect foresight"
            result.warnings.append(f"In the exact model, {reason}. This design is {plan}.")

    def _warnings(self, model: ModelOptimum) -> Iterator[str]:
        outcome, cost = model.outcome, model.replayed.annual_cost
        noticeable, is_chosen = _NOTICEABLE * abs(cost) + 1e-6, self.best is model.replayed
        if not outcome.finished:
            ending, mend = "timed out", "Raise search.exact.time_limit_seconds, or use"
            if outcome.seconds < 0.9 * _time_limit(model.replayed.site.study.search.exact):
                ending, mend = "failed to go further, and stopped", "Use"
            yield (
                f"The solver {ending} with a gap of {100 * outcome.gap:.3g}%. "
                f"{mend} larger units or fewer steps."
            )
        if abs(extra := cost - outcome.model_cost) > noticeable:
            period = "hour" if follower_hours(model.replayed.site.study) == 1 else "day"
            yield (
                "Under the real EMS the model's design costs "
                f"{abs(extra):,.2f} a year {'more' if extra > 0 else 'less'} than in the exact "
                f"model, so another may be cheaper. The model's controller knows each {period} in "
                "full, sees no further, and breaks ties in the designer's favour. The real one "
                "follows its own horizon, forecast and rules for ties."
            )
        saving, broken = cost - self.best.annual_cost, model.replayed.broken_limits()
        if not is_chosen and (broken or saving > noticeable):
            fault = f"costs {saving:,.2f} a year more"
            if broken:
                fault = "breaks " + " and ".join(f"limits.{name}" for name in broken)
            yield (
                "This is the design of perfect foresight, since under the real EMS the exact "
                f"model's {fault}. Leave search.method out to search against that EMS itself."
            )


def _time_limit(settings: ExactSettings) -> float:
    rule = rule_of(ExactSettings.DESCRIPTOR.fields_by_name["time_limit_seconds"])
    return settings.time_limit_seconds or rule.fallback
