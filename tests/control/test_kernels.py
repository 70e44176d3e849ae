import os
import subprocess
import sys

import pytest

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


TUNING = """
from typing import NamedTuple
import numpy as np
NEAR, FAR, DOTTED, DEFAULT, TABLE, UNREAD = 1, 2, 3, 4, np.array([5]), 6
class Pair(NamedTuple):
    first: int
    other: int
"""
KERNELS = """
import tuning
from cbopt.control.kernels import kernel_helper, kernel_in_place as kernel
from tuning import DEFAULT, FAR, NEAR, TABLE, UNREAD, Pair

@kernel
def near(): return NEAR
@kernel
def far(): return inner()
@kernel
def inner(): return helper()
@kernel_helper
def helper(): return FAR
@kernel
def dotted(): return tuning.DOTTED
@kernel
def default(): return helper_with()
@kernel_helper
def helper_with(value=DEFAULT): return value
@kernel
def table(): return TABLE[0]
@kernel
def field(pair): return pair.first

kernels = near, far, dotted, default, table, field
values = [each() for each in kernels[:-1]] + [field(Pair(first=6, other=7))]
print(*values, "compiled", sum(len(each.stats.cache_misses) for each in kernels))
"""


def printed_by(folder, script="import module"):
    settings = os.environ | {"NUMBA_CACHE_DIR": str(folder / "cache")}
    command = [sys.executable, "-B", "-c", script]
    return subprocess.check_output(command, cwd=folder, env=settings, text=True).strip()


def test_a_constant_from_a_file_without_kernels_is_never_stale(tmp_path):
    def printed_with(tuning):
        (tmp_path / "tuning.py").write_text(tuning)
        return printed_by(tmp_path)

    (tmp_path / "module.py").write_text(KERNELS)
    assert printed_with(TUNING) == "1 2 3 4 5 6 compiled 6"
    assert printed_with(TUNING.replace("6", "60") + "# a remark") == "1 2 3 4 5 6 compiled 0"
    edited = TUNING.replace("1, 2, 3, 4, np.array([5])", "10, 20, 30, 40, np.array([50])")
    edited = edited.replace("first: int\n    other", "other: int\n    first")
    assert printed_with(edited) == "10 20 30 40 50 6 compiled 6"


@pytest.mark.skipif(sys.platform != "linux", reason="It needs a limit on the size of files.")
def test_a_cache_that_finds_the_disk_full_costs_only_time(tmp_path):
    (tmp_path / "module.py").write_text(SOURCE.format(name="Bundle"))
    limit = "import resource as r; r.setrlimit(r.RLIMIT_FSIZE, (3000, 3000))"  # room for the index
    assert printed_by(tmp_path, f"{limit}; import module") == "3.0"
    assert not any((tmp_path / "cache").rglob("*.nbi"))
