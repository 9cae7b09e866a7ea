"""The kernel cache on a shared file system."""

import contextlib
import json
import shutil

import pytest

from pmsossm.kernels import cache
from pmsossm.kernels.vector import compiler
from pmsossm.parallel.ranks import Ranks
from tests.mpi import script, start

SOURCE = "def triple(x: float) -> float:\n    return 3 * x\n"
ON_RANKS = f"""
    import json, sys
    from pmsossm.kernels import cache
    from pmsossm.parallel.world import world
    ranks = world()
    if ranks.rank == 2:
        cache.host_cpu = lambda: ("another CPU", "")
    [library] = cache.load_libraries([cache.Recipe("test", {SOURCE!r}, ("triple",), "double")], ranks)
    seen = ranks.allgather([library.bind("triple")(2.0), "numba" in sys.modules])
    if ranks.is_root:
        print(json.dumps(seen))
"""


@pytest.fixture
def load(tmp_path, monkeypatch):
    """Loads the kernel as a new job would, and tells whether it had to compile."""
    monkeypatch.setenv("PMSOSSM_CACHE", str(tmp_path / "cache"))
    plain, compiled = compiler.compile_kernels, []
    monkeypatch.setattr(compiler, "compile_kernels", lambda *given: compiled.append(1) or plain(*given))

    def load():
        compiled.clear()
        monkeypatch.setattr(cache, "_loaded", {})
        [library] = cache.load_libraries([cache.Recipe("test", SOURCE, ("triple",), "double")], Ranks())
        assert library.bind("triple")(2.0) == 6.0
        return bool(compiled)

    return load


def test_jobs_share_a_cold_cache_and_one_rank_of_each_cpu_type_compiles(load, tmp_path):
    with contextlib.ExitStack() as stack:
        jobs = [stack.enter_context(start(script(ON_RANKS), ranks)) for ranks in (3, 2)]
        done = [job.finish() for job in jobs]
    assert [each.returncode for each in done] == [0, 0], done
    mixed, alike = (json.loads(each.stdout) for each in done)
    assert [value for value, _ in mixed + alike] == [6.0] * 5
    assert [mixed[1][1], mixed[2][1], alike[1][1]] == [False, True, False]
    assert mixed[0][1] or alike[0][1]
    assert sorted(path.suffix for path in (tmp_path / "cache").iterdir()) == [".kernels"] * 2 + [".py"] * 2
    assert not load()


@pytest.mark.parametrize(
    "spoil",
    [lambda c: b"", lambda c: c[:-100], lambda c: c[:-200] + bytes(100) + c[-100:] + b"!"],
    ids=["empty", "truncated", "overwritten"],
)
def test_a_corrupt_file_is_compiled_again(load, tmp_path, spoil):
    load()
    [path] = (tmp_path / "cache").glob("*.kernels")
    path.write_bytes(spoil(path.read_bytes()))
    assert [load(), load()] == [True, False]


def test_code_for_another_cpu_is_never_loaded(load, tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(cache, "host_cpu", lambda: ("another CPU", ""))
        load()
    [foreign] = (tmp_path / "cache").glob("*.kernels")
    assert load()
    [own] = set((tmp_path / "cache").glob("*.kernels")) - {foreign}
    shutil.copy(foreign, own)
    assert load()


def test_a_cache_that_cannot_be_written_costs_only_time(load, tmp_path):
    (tmp_path / "cache").touch()  # not a folder, which stops root too
    assert [load(), load()] == [True, True]
