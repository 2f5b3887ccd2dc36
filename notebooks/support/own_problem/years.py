"""Failures counted year by year, which shows that days are not independent."""

import numpy as np
import pandas as pd
from scipy import stats

TRADING_DAYS = 252  # in a year


def failure_rates(losses: pd.Series, limit: float) -> pd.Series:
    """The share of each year's days that lose more than the limit."""
    return (losses > limit).groupby(losses.index.year).mean()


def independent_range(rates: pd.Series) -> np.ndarray:
    """Where 19 years in 20 would end if days were independent."""
    return np.array(stats.binom.interval(0.95, TRADING_DAYS, rates.mean())) / TRADING_DAYS
