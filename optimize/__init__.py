"""Which weights to choose, and what no weights can reach. Times are in seconds."""

from .assessment import assess
from .bottleneck import Bottleneck
from .comparison import Comparison, compare
from .inversion import UnreachableError, weights_for_means
from .knobs import Knob, get_knob
from .polytope import Constraint, Polytope
from .proofs import Proof
from .results import Assessment, Tuning
from .tuning import tune

__all__ = [
    "Assessment",
    "Bottleneck",
    "Comparison",
    "Constraint",
    "Knob",
    "Polytope",
    "Proof",
    "Tuning",
    "UnreachableError",
    "assess",
    "compare",
    "get_knob",
    "tune",
    "weights_for_means",
]
