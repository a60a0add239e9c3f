"""From a user's files to a `Script` that is safe to run and a feeder that is fit to study."""
