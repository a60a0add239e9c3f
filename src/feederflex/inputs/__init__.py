"""Scenario sections, and the weather, prices and load of a study."""
