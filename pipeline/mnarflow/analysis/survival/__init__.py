"""Times to an event: what was observed, the withdrawals' imputed times, and each set's analysis."""
