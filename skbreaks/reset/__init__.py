"""Change points as resets, with probabilities from a recursion over run lengths."""

from ._analysis import (
    HeteroskedasticAnalysis,
    JumpARAnalysis,
    PiecewiseAnalysis,
    ResetAnalysis,
    ResetLDSAnalysis,
    SwitchResetAnalysis,
)
from ._heteroskedastic import HeteroskedasticLDS
from ._jump import JumpARDetector
from ._lds import ResetLDS
from ._piecewise import PiecewiseReset
from ._switch import SwitchResetLDS

__all__ = [
    "HeteroskedasticAnalysis",
    "HeteroskedasticLDS",
    "JumpARAnalysis",
    "JumpARDetector",
    "PiecewiseAnalysis",
    "PiecewiseReset",
    "ResetAnalysis",
    "ResetLDS",
    "ResetLDSAnalysis",
    "SwitchResetAnalysis",
    "SwitchResetLDS",
]
