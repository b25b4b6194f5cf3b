"""Every user's list in one file."""

from requited_service.export.files import write_lists
from requited_service.export.rows import list_frames, listed_users

__all__ = ["list_frames", "listed_users", "write_lists"]
