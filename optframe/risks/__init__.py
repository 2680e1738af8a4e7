"""A book's risk: Greeks by underlying, ladders of vega and rho, and revaluation in scenarios."""
