"""What is said of a series that was made up and not measured."""

from collections.abc import Iterator

from google.protobuf.message import Message

from gridloop.inputs.loads.shapes import SHAPES
from gridloop.model.field_ranges import short_name, submessages
from gridloop.v1.source_pb2 import LoadProfile, SeriesSource
from gridloop.v1.values_pb2 import Series


def synthetic_note(keys: SeriesSource) -> str:
    """Empty for a series that comes from the user's own figures alone."""
    if keys.profile:
        name, origin = short_name(LoadProfile.DESCRIPTOR, keys.profile), SHAPES[keys.profile].origin
        peaks = "" if keys.monthly_peaks else "; its peaks are a guess without `monthly_peaks`"
        return f"the load is synthetic (profile {name}, from {origin}, seed {keys.seed}){peaks}"
    if keys.variation:
        return f"the load is synthetic (one day with random variation, seed {keys.seed})"
    if keys.wind.HasField("weibull"):
        weibull = keys.wind.weibull
        seasons = "" if weibull.monthly_means_m_s else ", and has no seasons"
        return f"the wind is synthetic (Weibull, seed {weibull.seed}){seasons}"
    if keys.file or not keys.HasField("pv"):
        return ""
    if keys.pv.monthly_irradiation or keys.monthly_totals:
        return f"the sunshine is synthetic (from twelve monthly means, seed {keys.pv.seed})"
    return (
        "the sunshine is synthetic, and GUESSED from the latitude alone: a year's may be a third "
        "off, and a winter's more; give `pv.monthly_irradiation`, from NASA POWER or PVGIS"
    )


def synthetic_warnings(message: Message, path: str = "") -> Iterator[str]:
    """A warning for each series in a study that says it is synthetic."""
    for place, inner in submessages(message, path):
        if not isinstance(inner, Series):
            yield from synthetic_warnings(inner, place)
        elif inner.synthetic:
            yield f"{place}: {inner.synthetic.rstrip('.')}."
