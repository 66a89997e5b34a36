"""The chain from nursery to market: one model, and two engines that run it."""
