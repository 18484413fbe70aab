"""What the exact model proved, beside what its design costs under the real controller."""

from gridloop.client.report import facts
from gridloop.client.report.page import Section
from gridloop.client.report.subject import Subject
from gridloop.model.search import follower_hours


def section(subject: Subject) -> Section | None:
    result = subject.result
    if not result.HasField("exact"):
        return None
    rows = list(facts.exact_model(result))
    values = {
        "result": result,
        "period": "hour" if follower_hours(subject.site.study) == 1 else "day",
        "costs": rows[:3],
        "solver": rows[3:],
    }
    return Section("exact", "The exact model", values)
