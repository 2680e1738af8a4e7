"""Model parameters from histories of prices and rates."""
