"""The designs and data of Cueva (2026), *Theory as Data Compression*."""

from mdlmodels.datasets._designs import delay_design, lottery_design, synthetic_time_weights
from mdlmodels.datasets._social import grid_example, miettinen2020
from mdlmodels.datasets._studies import recovery_studies

__all__ = [
    "delay_design",
    "grid_example",
    "lottery_design",
    "miettinen2020",
    "recovery_studies",
    "synthetic_time_weights",
]
