"""From an option chain to a market: curves by parity, and a surface or a model fitted to the quotes."""
