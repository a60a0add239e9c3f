"""The controllers of the `market` scheme."""
