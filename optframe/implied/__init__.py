"""The volatility at which a contract is worth its quoted price."""
