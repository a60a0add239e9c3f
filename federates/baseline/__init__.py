"""The controllers of the `baseline` scheme."""
