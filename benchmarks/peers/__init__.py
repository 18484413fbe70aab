"""Other tools, run in an environment of their own because HiGHS and OR-Tools cannot share one.

Nothing here imports Gridloop. A study arrives as JSON with the contract's field names, and is
modelled and costed afresh, so that agreement between the two means something.
"""
