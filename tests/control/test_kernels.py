import os
import subprocess
import sys

SOURCE = """
from typing import NamedTuple
from cbopt.control.kernels import kernel_in_place

class {name}(NamedTuple):
    value: float

@kernel_in_place
def doubled(bundle):
    return 2 * bundle.value

print(doubled({name}(1.5)))
"""


def test_a_cache_from_a_release_with_other_classes_is_a_miss(tmp_path):
    settings = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    for name in ("Earlier", "Later"):
        (tmp_path / "module.py").write_text(SOURCE.format(name=name))
        command = [sys.executable, "-B", "-c", "import module"]
        done = subprocess.run(command, cwd=tmp_path, env=settings, capture_output=True, text=True)
        assert (done.stdout, done.stderr) == ("3.0\n", "")
        assert any((tmp_path / "cache").rglob("*.nbi"))
