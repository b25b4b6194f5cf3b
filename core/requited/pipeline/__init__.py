"""The steps that every list goes through, under every policy: query, retrieve, filter, score, select.

Each step has a module of its name, and `run.py` puts them in a row. A policy chooses the parts, as a `Plan`.
"""
