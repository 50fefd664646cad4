"""Layer one: online conformal methods. Feedback goes in, an admissible set comes out."""

from ..buffers.window import ScoreWindow
from .aci import ACI
from .base import AdmissibleSet, Feedback, Method
from .bci import BCI
from .cpid import CPID
from .dtaci import DtACI

__all__ = ["ACI", "BCI", "CPID", "AdmissibleSet", "DtACI", "Feedback", "Method", "ScoreWindow"]
