"""Least squares: LSQR, preconditioners, solvers on Gram matrices, and the evidence."""

from toolkit.solve._evidence import EvidenceFit, maximise_evidence
from toolkit.solve._gram import Posterior, RidgeProblem
from toolkit.solve._lsqr import ConvergenceWarning, LsqrResult, lsqr
from toolkit.solve._preconditioners import whitener

__all__ = [
    "ConvergenceWarning",
    "EvidenceFit",
    "LsqrResult",
    "Posterior",
    "RidgeProblem",
    "lsqr",
    "maximise_evidence",
    "whitener",
]
