"""Tests, estimates and charts along time, for one series or for every pixel of a cube."""

from xsop.series.bias import bias_factor
from xsop.series.estimators import sigma, variogram
from xsop.series.ordinal import ordinal_test
from xsop.series.shewhart import chart

__all__ = ["bias_factor", "chart", "ordinal_test", "sigma", "variogram"]
