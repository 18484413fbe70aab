"""Many studies, or one over a grid of values, planned into one table and one page of charts."""
