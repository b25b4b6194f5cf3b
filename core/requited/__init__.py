"""Reciprocal recommendations from the transferable-utility matching equilibrium."""
