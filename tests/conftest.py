import os

from hypothesis import HealthCheck, settings

JIT_OFF = os.environ.get("NUMBA_DISABLE_JIT") == "1"

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=int(os.environ.get("MAXTREE_EXAMPLES", 25 if JIT_OFF else 120)),
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")
