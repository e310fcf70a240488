import os
import secrets

from firmware_sim.loopback import keep_lsl_local

# Before liblsl or NumPy loads. Each worker has an LSL session of its own, which its child processes inherit.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
_LSL = keep_lsl_local(f"hil-test-{secrets.token_hex(8)}")
_LSL.__enter__()


def pytest_unconfigure():
    _LSL.__exit__(None, None, None)
