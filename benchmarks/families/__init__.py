"""One whole posterior of each of seven families, beside Stan's: python -m benchmarks.families"""
