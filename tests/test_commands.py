import os
import subprocess
import sys

import pytest


@pytest.mark.parametrize("package", ["edged", "hil"])
def test_blas_is_limited_to_one_thread_before_numpy_loads(package):
    script = f"import sys, os, {package}.cli as cli; "
    script += "threads = lambda: print(os.getenv('OPENBLAS_NUM_THREADS')); "
    script += "sys.addaudithook(lambda event, of: event == 'import' and of[0] == 'numpy' and threads()); cli.main()"
    environment = {name: value for name, value in os.environ.items() if name != "OPENBLAS_NUM_THREADS"}
    done = subprocess.run([sys.executable, "-c", script, "--help"], capture_output=True, text=True, env=environment)
    assert done.stdout.startswith("1\n")
