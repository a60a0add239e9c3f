"""The feeder: OpenDSS as the truth, its matrices, linear models of it, and its limits."""
