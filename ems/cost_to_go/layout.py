"""Where each number stands in the arrays that the dynamic program takes."""

# An offer in a stage's merit order.
KW, PRICE, KIND = range(3)
# Its kind: an import is offered in two parts, on either side of the billing peak.
PLAIN, BELOW_PEAK, ABOVE_PEAK = range(3)

# A stage. PERSISTENCE is the correlation of its error with the next stage's, and RETENTION the
# share of stored energy that outlasts it.
CHARGE_KW, DISCHARGE_KW, COST_PER_KWH, EXPORT_KW, EXPORT_PRICE = range(5)
PERSISTENCE, RETENTION, HOURS = range(5, 8)

# The store.
ROOM_KWH, CHARGE_EFFICIENCY, DISCHARGE_EFFICIENCY = range(3)
