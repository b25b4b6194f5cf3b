"""The second stage: regressions on the log as it stood at earlier cuts, stacked on the factor model.

`requited.model.second_stage` has the formulas. Start reading at learn.py.
"""
