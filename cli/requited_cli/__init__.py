"""The `requited` command: parses, calls, prints."""
