"""The parts of `simulate`, for scenarios, figures and runners of your own."""

from engine.simulation import *  # noqa: F403
from engine.simulation import __all__ as __all__
