"""Random fields with known spatial dependence, for ``xsop.simulate`` and ``xsop.run_length``.

They are the processes of Adämmer, Wittenberg, Weiß and Testik, "Nonparametric Monitoring of Spatial Dependence".
Every frame is a new, independent field.
"""

from xsop.processes.autoregressions import SAR, SINAR, BilateralSAR
from xsop.processes.averages import SQINMA, SQMA, BilateralSQMA
from xsop.processes.base import IID, Process
from xsop.processes.laws import NormalMixture, ZeroInflatedPoisson

__all__ = [
    "IID",
    "SAR",
    "SINAR",
    "SQINMA",
    "SQMA",
    "BilateralSAR",
    "BilateralSQMA",
    "NormalMixture",
    "Process",
    "ZeroInflatedPoisson",
]
