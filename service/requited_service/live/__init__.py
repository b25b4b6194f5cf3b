"""A snapshot with the event store laid over it."""
