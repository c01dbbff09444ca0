import os

from hypothesis import settings

from ampm_bluesky.loopback import free_port, loopback_environment

# Before anything imports ophyd, caproto or pyepics.
os.environ.update(loopback_environment(free_port()))
os.environ.update(MPLBACKEND="Agg", OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")

settings.register_profile("quick", max_examples=30, derandomize=True, deadline=None, database=None)
settings.load_profile("quick")
