"""The serving state: a snapshot, with the event store laid over it. `serving.ServingState` holds the rest.

Users go by row. A side's first rows are those of the snapshot, and newcomers take the rows after them.
"""
