"""The audit of a run against the AC feeder, its tables, its report and its export."""
