"""One calibrated distribution from several models: their mixture, with both layers on top."""

from .combined import COMBINED, Combined
from .ensemble import Ensemble, restored_calibration, side_by_side

__all__ = ["COMBINED", "Combined", "Ensemble", "restored_calibration", "side_by_side"]
