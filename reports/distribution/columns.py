"""prices.csv, exchange.csv and feeder.csv: one row a step."""

from collections.abc import Sequence

from gridloop.model.field_ranges import short_name
from gridloop.v1.distribution_pb2 import DistributionResult, DistributionStudy, PricingMethod

Columns = dict[str, Sequence[float] | Sequence[str]]


def tables(study: DistributionStudy, result: DistributionResult) -> dict[str, Columns]:
    prices: Columns = {
        "min_per_kwh": list(result.price_limits.min_per_kwh.values),
        "max_per_kwh": list(result.price_limits.max_per_kwh.values),
    }
    exchange: Columns = {}
    feeder: Columns = {}
    for pricing in result.pricings:
        method = short_name(PricingMethod.DESCRIPTOR, pricing.method)
        prices[f"{method}.price_per_kwh"] = list(pricing.price_per_kwh.values)
        for one in pricing.microgrids:
            exchange[f"{method}.{one.name}.import_kw"] = list(one.import_kw.values)
        if pricing.HasField("feeder"):
            for field in ("loss_kw", "min_voltage_pu", "max_voltage_pu"):
                feeder[f"{method}.{field}"] = list(getattr(pricing.feeder, field).values)
        if loading := pricing.feeder.max_loading.values:
            feeder[f"{method}.max_loading"] = list(loading)
    for envelope in result.envelopes:
        for field in ("import_limit_kw", "export_limit_kw"):
            if caps := getattr(envelope, field).values:
                exchange[f"{envelope.name}.{field}"] = list(caps)
    for response in result.load_responses:
        exchange[f"{response.name}.before_kw"] = list(response.before_kw.values)
        exchange[f"{response.name}.after_kw"] = list(response.after_kw.values)
    files = {"prices.csv": prices, "exchange.csv": exchange, "feeder.csv": feeder}
    return {name: {"time": list(result.times), **own} for name, own in files.items() if own}
