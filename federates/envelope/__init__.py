"""The controllers of the `envelope` scheme."""
