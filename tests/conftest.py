import os
import signal

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("MPLBACKEND", "Agg")

from hypothesis import settings

settings.register_profile("quick", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("quick")

# A job in the background of a shell ignores Ctrl-C, which some tests send.
signal.signal(signal.SIGINT, signal.default_int_handler)
