"""How much of the worth of storage and flexible load the controller earns."""

from collections.abc import Iterator

from gridloop.model.formatting import amount, money, percent
from gridloop.model.site import Site
from gridloop.model.strategy import is_predictive
from gridloop.reports.html import palette
from gridloop.reports.html.charts import Chart, money_axis, plot, rows_axis
from gridloop.reports.html.facts import Fact
from gridloop.reports.html.page import ReportSection
from gridloop.reports.html.subject import Subject
from gridloop.v1.result_pb2 import Result
from gridloop.v1.study_pb2 import FORECAST_PERFECT

TITLE = "What the controller earns"


def section(subject: Subject) -> ReportSection | None:
    result, site = subject.result, subject.site
    if not result.HasField("controller_score"):
        return None
    values = {
        "story": " ".join([*_earnings(result, site), *_forecast(result, site)]),
        "rows": list(facts(result, site)),
        "chart": _chart(result) if result.controller_score.HasField("share") else None,
        "note": " ".join(_notes(result)),
    }
    return ReportSection(
        "score", TITLE, values, is_folded=not result.controller_score.HasField("share")
    )


def facts(result: Result, site: Site) -> Iterator[Fact]:
    """The score in labelled figures, which the terminal's summary shows too."""
    score, yearly = result.controller_score, f"{result.currency} a year".strip()
    if not (what := _flexibility(result, site)):
        return
    if not result.HasField("controller_score"):
        if not site.study.ems.score:
            yield "Share of the ideal", "not scored", "(set ems.score to quick for it)"
        return
    is_bound = bool(score.ideal_leaves_out)
    label = "Operating cost saved" if score.saving >= 0 else "Operating cost added"
    yield label, amount(abs(score.saving)), f"{yearly}, against no {what}"
    if not score.HasField("share"):
        yield "Ideal saving", "none", "even with the future known"
        return
    words = f"{yearly}{' at most' * is_bound}, with the future known"
    yield "Ideal saving", amount(score.ideal_saving), words
    if score.saving > 0:
        yield "Share of the ideal", percent(score.share), "or more" * is_bound
    else:
        yield "Share of the ideal", "none", ""
    label = "A perfect forecast adds"
    if not is_predictive(site.study.ems):
        yield label, "nothing", "(a rule uses no forecast)"
    elif site.study.ems.forecast == FORECAST_PERFECT:
        yield label, "nothing", "(the study already assumes one)"
    elif score.HasField("perfect_forecast_saving"):
        yield label, amount(score.perfect_forecast_saving), yearly
    else:
        yield label, amount(score.unearned_saving), f"{yearly} at most"


def _flexibility(result: Result, site: Site) -> str:
    roles = site.nameplate
    has = {
        "storage": any(result.design[store.name] for store in roles.stores),
        "flexible load": any(one.is_flexible for one in roles.demands),
    }
    return " or ".join(name for name, is_there in has.items() if is_there)


def _earnings(result: Result, site: Site) -> Iterator[str]:
    score, what = result.controller_score, _flexibility(result, site).replace(" or ", " and ")
    saving = money(abs(score.saving), result.currency)
    if score.HasField("share"):
        ideal = "at most " * bool(score.ideal_leaves_out) + money(
            score.ideal_saving, result.currency
        )
        yield f"An operator who knew the future could save {ideal} a year with the {what}."
    else:
        yield f"Even an operator who knew the future could save nothing with the {what}."
    if score.saving < 0:
        yield f"Under this controller the site costs {saving} a year more to run than without."
    elif score.HasField("share") and score.saving:
        share = "at least " * bool(score.ideal_leaves_out) + percent(score.share)
        yield f"This controller saves {saving}, which is {share} of the ideal."
    elif score.HasField("share"):
        yield "This controller saves none of that."


def _forecast(result: Result, site: Site) -> Iterator[str]:
    score = result.controller_score
    if not score.HasField("share") or not score.unearned_saving:
        return
    unearned = money(score.unearned_saving, result.currency)
    if not is_predictive(site.study.ems):
        yield f"A rule uses no forecast. A better controller could add at most {unearned} a year."
    elif site.study.ems.forecast == FORECAST_PERFECT:
        yield "The study assumes a perfect forecast, which no real site has."
    elif not score.HasField("perfect_forecast_saving"):
        yield f"A perfect forecast would add at most {unearned} a year."
    elif (gain := score.perfect_forecast_saving) > 0:
        yield f"A perfect forecast would add {money(gain, result.currency)} a year."
    else:
        yield "This controller does no better with a perfect forecast."


def _notes(result: Result) -> Iterator[str]:
    mean = ", as the mean over the scenarios" * bool(result.scenarios)
    yield f"These are the first year's operating costs{mean}, without what the equipment costs."
    yield "Any shortage counts in them at its price."
    if parts := result.controller_score.ideal_leaves_out:
        yield f"The ideal may be out of anyone's reach, since it leaves out {'; '.join(parts)}."


def _chart(result: Result) -> Chart:
    score = result.controller_score
    rows = {"This controller": score.saving}
    if score.perfect_forecast_saving:
        rows["With a perfect\nforecast"] = score.saving + score.perfect_forecast_saving
    rows["Ideal, at most" if score.ideal_leaves_out else "Ideal"] = score.ideal_saving
    bars: dict[str, object] = {
        "type": "bar",
        "orientation": "h",
        "x": list(rows.values()),
        "y": list(range(len(rows))),
        "marker": {"color": [palette.ACCENT] + [palette.MUTED] * (len(rows) - 1)},
        "hoverinfo": "skip",
    }
    x_axis = money_axis("Saving", result.currency, "a year", nticks=5)
    return Chart(
        "Saving in operating cost", plot([bars], x_axis, rows_axis(list(rows)), height=180)
    )
