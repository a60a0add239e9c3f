"""What schemes share. It imports no scheme."""
