"""Reads people's own files into the checked inputs of a build. docs/reference/data.md states the rules."""

from requited_offline.reading.description import Description, describe
from requited_offline.reading.embeddings import read_embeddings
from requited_offline.reading.log import read_log
from requited_offline.reading.options import ReadOptions
from requited_offline.reading.preferences import read_preferences

__all__ = ["Description", "ReadOptions", "describe", "read_embeddings", "read_log", "read_preferences"]
