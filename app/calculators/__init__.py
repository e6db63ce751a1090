"""Calculators for grid operators: simultaneity factors, network charges and the profitability tendency."""
