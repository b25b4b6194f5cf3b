"""Comparing ranking methods by expected matches: on the paper's markets, on given tables or on a model."""

from requited.evaluation.market import Market
from requited.simulation.comparison import compare
from requited.simulation.report import Report
from requited.simulation.run import simulate
from requited.simulation.served import model_market
from requited.simulation.settings import Simulation
from requited.simulation.synthetic import synthetic_market

__all__ = ["Market", "Report", "Simulation", "compare", "model_market", "simulate", "synthetic_market"]
