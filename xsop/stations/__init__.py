"""Shifts of level against a seasonal norm, on a network of stations or a grid.

:func:`fit` estimates the norm from in-control data, and :meth:`Model.chart` watches new data against it.
"""

from xsop.stations.fitting import fit
from xsop.stations.inputs import read
from xsop.stations.model import Model, load

__all__ = ["Model", "fit", "load", "read"]
