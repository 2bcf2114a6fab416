"""From a stored fit to a reported number.

A model answers by its own predictions (`posterior_tables`). Any other assumption takes four steps,
each a module: `draws`, `complete`, `analyse`, `pool`. All answers meet in `estimates`.
"""
