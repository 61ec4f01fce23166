"""Scores, fragility, risk and sensitivity, each written once against `Demand`."""
