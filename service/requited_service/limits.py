"""The stated limits of the API."""

MAX_BODY_BYTES = 4 * 2**20
MAX_EVENTS = 10_000
MAX_K = 1000
MAX_BATCH_USERS = 100
MAX_EXCLUDED = 1000
MAX_FILTERS = 50
MAX_ATTRIBUTES = 50
MAX_SECONDS_AHEAD = 24 * 3600
MAX_NEWCOMERS = 4096
"""How many of a side's newcomers, the most recently active, are recommended to others."""
NEWCOMERS_PER_SHARE = 256
"""How many of those compete for a page that the shortlist fills, so that it stays quick."""
