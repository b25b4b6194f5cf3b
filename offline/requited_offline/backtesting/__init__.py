"""Builds on a log's past, and judges the lists and the chances on what followed."""

from requited_offline.backtesting.cuts import CutSettings
from requited_offline.backtesting.figures import Backtest
from requited_offline.backtesting.run import run_backtest

__all__ = ["Backtest", "CutSettings", "run_backtest"]
