"""Homes: each device's physics beside its convex model, and populations of them."""
