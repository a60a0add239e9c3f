"""HELICS federates: they move values, and hold no physics."""
