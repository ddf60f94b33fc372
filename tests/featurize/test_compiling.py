import os
import subprocess
import sys

import pytest

KERNEL = """
from apneaflow.featurize.compiling import compiled

@compiled
def double(value):
    return 2 * value

print(double(21), len(double.stats.cache_hits))
"""


@pytest.mark.skipif(sys.platform != "linux", reason="the user's cache is set the Linux way")
@pytest.mark.parametrize(
    ("blocked", "second_run"),
    [((), "42 1"), (("__pycache__",), "42 1"), (("__pycache__", "user"), "42 0")],
)
def test_code_is_kept_wherever_it_can_be_written(tmp_path, blocked, second_run):
    (tmp_path / "kernel.py").write_text(KERNEL)
    for folder in blocked:
        (tmp_path / folder).touch()  # a file in its place stops root too, as permissions do not
    env = os.environ | {"XDG_CACHE_HOME": str(tmp_path / "user"), "NUMBA_CACHE_DIR": ""}
    call = [sys.executable, tmp_path / "kernel.py"]
    runs = [subprocess.check_output(call, env=env, text=True).strip() for _ in range(2)]
    assert runs == ["42 0", second_run]
