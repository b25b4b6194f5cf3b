"""`requited audit`: how a model's lists treat groups of people, and how well it could tell them apart."""

from requited_offline.auditing.run import Audit, run_audit

__all__ = ["Audit", "run_audit"]
