import os

# Tests run side by side, as federates do.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
