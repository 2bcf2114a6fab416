"""From a stored fit to a reported number.

A model answers by its own predictions (`estimators/prediction.py`). Any other assumption takes four
steps: `imputing/draws.py`, `imputing/complete.py`, a regression, and `regressions/pool.py`.
"""
