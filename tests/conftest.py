"""Makes the tests repeatable, whatever the shell that starts them has set."""

import os
import signal

from hypothesis import HealthCheck, settings

for name in ("EPILIB_CACHE", "EPILIB_SCHEDULER", "EPILIB_PROGRESS"):
    os.environ.pop(name, None)
os.environ["MPLBACKEND"] = "agg"
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# A shell's background job ignores Ctrl-C, and the tests that press it would never end.
signal.signal(signal.SIGINT, signal.default_int_handler)

settings.register_profile(
    "repeatable", derandomize=True, deadline=None, suppress_health_check=[HealthCheck.too_slow]
)
settings.load_profile("repeatable")
