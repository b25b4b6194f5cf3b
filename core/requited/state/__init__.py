"""The serving state: a snapshot, with the event store laid over it."""
