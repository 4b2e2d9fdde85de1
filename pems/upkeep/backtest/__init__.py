"""Replaying a plant's own history: how many hours a model would have kept, and how wrong they would have been."""

from pems.upkeep.backtest.replay import Backtest as Backtest, backtest as backtest
