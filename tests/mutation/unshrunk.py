"""A pytest plugin for mutation runs: any failure kills a mutant, so finding the smallest only wastes time."""

from hypothesis import HealthCheck, Phase, settings

settings.register_profile(
    "mutation",
    phases=[Phase.explicit, Phase.generate],
    report_multiple_bugs=False,
    derandomize=True,
    # A slow machine must not pass for a test that noticed.
    deadline=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("mutation")
