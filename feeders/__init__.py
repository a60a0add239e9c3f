"""The OpenDSS models that ship."""
