"""Operating characteristics of any design, from the rules that run live."""

from engine.simulation.figures import cautions, comparison_figures, result_figures
from engine.simulation.layout import Layout
from engine.simulation.plan import MAX_TRIALS, Chunk, Simulation, run_chunk
from engine.simulation.plausible import plausible_scenarios
from engine.simulation.result import SimulationResult
from engine.simulation.running import advance, simulate, spawned_workers
from engine.simulation.scenario import Scenario
from engine.simulation.tally import Tally
from engine.simulation.truth import load_scenario, true_parameters

__all__ = [
    "MAX_TRIALS",
    "Chunk",
    "Layout",
    "Scenario",
    "Simulation",
    "SimulationResult",
    "Tally",
    "advance",
    "cautions",
    "comparison_figures",
    "load_scenario",
    "plausible_scenarios",
    "result_figures",
    "run_chunk",
    "simulate",
    "spawned_workers",
    "true_parameters",
]
