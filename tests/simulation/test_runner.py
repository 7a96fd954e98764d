"""The same bits wherever the work runs, and nothing lost when it is interrupted."""

import io
import multiprocessing
import os
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from pathlib import Path

import networkx as nx
import numba
import numpy as np
import pytest
from distributed import Client, LocalCluster

import epilib as ep
from epilib.simulation import jit, runner

MVE = {"gamma": 0.07, "eta": 0.1, "sigma": 0.9, "lam": 0.65}
GRAPHS = [ep.complete_graph(500), ep.square_lattice(12), nx.karate_club_graph()]


def mve(graph, executor=None, runs=40, end=30, **options):
    options = {"initial": {"I": 0.5}, "times": [1, end], "runs": runs, "seed": 1} | options
    return ep.simulate(ep.models.mve, graph, MVE, executor=executor, **options)


class Counting(ThreadPoolExecutor):
    """One thread, which counts its pieces and fails after a given number."""

    def __init__(self, limit=None):
        super().__init__(1)
        self.done, self.limit = 0, limit

    def submit(self, work, *arguments):
        def counted():
            if self.done == self.limit:
                raise RuntimeError("power cut")
            self.done += 1
            return work(*arguments)

        return super().submit(counted)


class Heavy:
    """A job that counts how often it is packed for the journey."""

    packed = 0

    def __reduce__(self):
        Heavy.packed += 1
        return int, ()


def interrupt(graph, executor=None, also=()):
    """Start what would take days, and press Ctrl-C."""
    mve(graph, executor, runs=4, end=1)
    for pid in (*also, os.getpid()):
        threading.Timer(0.5, os.kill, [pid, signal.SIGINT]).start()
    with pytest.raises(KeyboardInterrupt):
        mve(graph, executor, runs=8, end=1e10)


def python(code, **environment):
    command = [sys.executable, "-c", code]
    return subprocess.check_output(command, env=os.environ | environment, text=True)


def test_threads_and_processes_give_the_same_bits():
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as processes:
        for graph in GRAPHS:
            assert mve(graph).identical(mve(graph, Counting()))
            assert mve(graph).identical(mve(graph, processes))
        interrupt(ep.square_lattice(64), processes, also=[processes.submit(os.getpid).result()])
        assert processes.submit(bool, 1).result(timeout=60)


def test_a_dask_cluster_gives_the_same_bits_even_if_a_worker_is_killed(monkeypatch):
    options = dict(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None)
    with LocalCluster(**options) as cluster, Client(cluster, set_as_default=False) as client:
        for graph in GRAPHS:
            assert mve(graph).identical(mve(graph, client))
        assert mve(GRAPHS[0]).identical(mve(GRAPHS[0], client.get_executor()))
        outbreak = dict(side=16, density=3.7, d_s=0.5, d_i=0.5, mu_c=0.5, mu_r=0.5, runs=50, seed=1)
        assert ep.outbreaks(**outbreak).identical(ep.outbreaks(**outbreak, executor=client))

        Heavy.packed = 0
        assert runner.run_pieces(lambda job, *_: job, Heavy(), list(range(20)), client) == [0] * 20
        assert Heavy.packed <= 3  # not once for each piece

        victim, pid = next(iter(client.run(os.getpid).items()))
        lattice = ep.square_lattice(64)
        with ThreadPoolExecutor(1) as background:
            running = background.submit(mve, lattice, client, 64, 2000)
            while not client.processing()[victim]:
                assert not running.done()
            os.kill(pid, signal.SIGKILL)
            assert running.result().identical(mve(lattice, Counting(), 64, 2000))
        assert pid not in client.run(os.getpid).values()

        interrupt(lattice, client)
        assert client.submit(bool, 1).result(timeout=60)  # the workers are free again

        local = mve(GRAPHS[1])
        monkeypatch.setenv("EPILIB_SCHEDULER", cluster.scheduler_address)
        monkeypatch.setattr(runner.concurrent.futures, "ThreadPoolExecutor", Counting)
        with runner.dask_client(cluster.scheduler_address):
            assert mve(GRAPHS[1]).identical(local)


def test_the_hash_seed_changes_nothing():
    code = """
import networkx as nx, epilib as ep
graph = nx.Graph(list({("a", "b"), ("b", (1, "c")), ((1, "c"), 4), ("a", 4), ("e", "a")}))
print(ep.simulate(ep.models.sis, graph, {"lam": 3, "gamma": 1}, initial={"I": {"a", "e"}},
                  times=range(4), runs=9, seed=1)["I"].values.tolist())
"""
    assert python(code, PYTHONHASHSEED="1") == python(code, PYTHONHASHSEED="2")


def test_importing_the_library_loads_none_of_the_toolchain():
    code = "import sys, epilib as ep; [getattr(ep, n) for n in ep.__all__]; print(*sys.modules)"
    loaded = set(python(code).split())
    assert "numba" in loaded and not loaded & {"papermill", "sphinx", "epilib.publishing"}


@pytest.mark.parametrize("graph", [ep.complete_graph(10**6), ep.square_lattice(200)], ids=str)
def test_an_interrupt_ends_a_run_that_would_take_days(graph):
    interrupt(graph)
    for thread in threading.enumerate():
        if thread.name.startswith("epilib"):
            thread.join(60)
            assert not thread.is_alive()


def test_an_interrupted_call_resumes_and_damage_is_repaired(tmp_path, monkeypatch):
    expected = mve(GRAPHS[1], runs=10)
    monkeypatch.setenv("EPILIB_CACHE", str(tmp_path))

    def pieces_computed(**options):
        executor = Counting()
        same = mve(GRAPHS[1], executor, runs=10, **options).identical(expected)
        assert same == (not options)
        return executor.done

    with pytest.raises(RuntimeError, match="power cut"):
        mve(GRAPHS[1], Counting(limit=4), runs=10)
    assert pieces_computed() == 6
    assert pieces_computed() == 0
    cut, flipped, *_ = (path for path in (tmp_path / "pieces").iterdir() if not path.suffix)
    cut.write_bytes(cut.read_bytes()[:50])
    flipped.write_bytes(flipped.read_bytes().replace(b"\x00", b"\x01"))
    assert pieces_computed() == 2
    assert pieces_computed(seed=2) == pieces_computed(reactivate=True) == 10


def test_compiled_code_is_stale_once_any_file_of_its_engine_changes(tmp_path):
    (tmp_path / "outer.py").write_text(
        f"from {jit.__name__} import kernel\nfrom inner import inner\n"
        "@kernel\ndef outer():\n    return inner()\n"
    )
    for answer in ("1", "22"):
        (tmp_path / "inner.py").write_text(
            f"from {jit.__name__} import helper\n@helper\ndef inner():\n    return {answer}\n"
        )
        assert (
            python("import outer; print(outer.outer())", PYTHONPATH=str(tmp_path)) == answer + "\n"
        )


@pytest.mark.parametrize("terminal", [True, False])
def test_long_work_shows_a_bar_in_a_terminal_only(terminal, monkeypatch):
    class Screen(io.StringIO):
        def isatty(self):
            return terminal

    def slow(job, piece, signal):
        signal[runner.DONE] = 0.5
        time.sleep(0.4)
        return piece

    monkeypatch.setattr(sys, "stderr", Screen())
    monkeypatch.setattr(runner, "_QUIET_SECONDS", 0)
    monkeypatch.delitem(sys.modules, "ipykernel", raising=False)
    assert runner.run_pieces(slow, None, [7]) == [7]
    assert ("%|" in sys.stderr.getvalue()) == terminal


def test_forked_workers_do_not_keep_the_cache_locked(tmp_path):
    code = """
import multiprocessing, signal, epilib as ep
from concurrent.futures import ProcessPoolExecutor
signal.alarm(300)
with ProcessPoolExecutor(1, multiprocessing.get_context("fork")) as pool:
    first, second = (ep.outbreaks(4, 2, 0.5, 0.5, 0.5, 0.5, seed=1, executor=pool) for _ in "12")
print(first.identical(second))
"""
    assert python(code, EPILIB_CACHE=str(tmp_path)) == "True\n"


@pytest.mark.parametrize("engine", ["chain", "chain.cases", "walkers", "langevin"])
def test_the_digest_covers_every_module_that_an_engine_imports(engine):
    code = f"""
import sys, epilib.simulation.{engine}
print(*(m.__file__ for name, m in sys.modules.items() if "epilib.simulation" in name), sep="\\n")
"""
    covered = jit.engine_files(Path(jit.__file__).parent.joinpath(*engine.split(".")))
    assert set(map(Path, python(code).splitlines())) <= set(covered)


def test_kernels_compile_where_nothing_can_be_written(tmp_path):
    (tmp_path / "lone.py").write_text(
        f"from {jit.__name__} import kernel\n@kernel\ndef answer():\n    return 3\n"
    )
    # A file in the way stops even a user who may write anywhere.
    (blocked := tmp_path / "__pycache__").touch()
    homes = dict.fromkeys(("HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"), str(blocked))
    assert python("import lone; print(lone.answer())", PYTHONPATH=str(tmp_path), **homes) == "3\n"


def test_numba_still_heeds_its_undocumented_options():
    @jit.inner
    def allocate():
        return np.zeros(3)

    @jit.inner
    def three():
        return 3

    assert numba.njit(lambda: three())() == 3
    assert "cpython" not in three.overloads[()].library.get_llvm_str()
    with pytest.raises(Exception, match="NRT|passed into the function"):
        numba.njit(lambda: allocate())()
