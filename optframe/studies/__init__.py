"""Studies of one spec: how its price moves with its numbers, and how each solver converges."""
