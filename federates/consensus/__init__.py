"""The controllers of the `consensus` scheme."""
