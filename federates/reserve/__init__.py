"""The controllers of the `reserve` scheme."""
