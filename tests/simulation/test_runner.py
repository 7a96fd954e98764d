"""The same bits wherever the work runs, and nothing lost when it is interrupted."""

import io
import multiprocessing
import os
import pickle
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


@pytest.mark.parametrize(
    "engine",
    [
        "chain.lanes.blocks",
        "chain.lists.trajectories",
        "chain.events.trajectories",
        "chain.events.spread",
        "chain.events.conditioned",
        "chain.multispin.trajectories",
        "walkers.batch",
        "langevin.kernel",
    ],
)
def test_the_digest_covers_every_module_that_an_engine_imports(engine):
    code = f"""
import sys, epilib.simulation.{engine}
print(*(m.__file__ for name, m in sys.modules.items() if "epilib.simulation" in name), sep="\\n")
"""
    covered = jit.engine_files(Path(jit.__file__).parent.joinpath(*engine.split(".")[:-1]))
    imported = [Path(line) for line in python(code).splitlines()]
    assert {path for path in imported if path.parent.name != "records"} <= set(covered)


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


@pytest.mark.parametrize("in_the_way", ["cache", "cache/pieces"])
def test_a_cache_that_cannot_be_written_loses_nothing(in_the_way, tmp_path, monkeypatch):
    expected = mve(GRAPHS[1])
    (tmp_path / in_the_way).parent.mkdir(exist_ok=True)
    (tmp_path / in_the_way).touch()  # a file stops even a user who may write anywhere
    monkeypatch.setenv("EPILIB_CACHE", str(tmp_path / "cache"))
    with pytest.warns(UserWarning, match="cannot be written") as caught:
        assert mve(GRAPHS[1]).identical(expected)
    assert len(caught) == 1


@pytest.mark.filterwarnings("error")
def test_a_read_only_cache_is_still_read(tmp_path, monkeypatch):
    def refuse(*arguments, **options):
        raise PermissionError(13, "Read-only file system")

    monkeypatch.setenv("EPILIB_CACHE", str(tmp_path))
    expected = mve(GRAPHS[1])
    monkeypatch.setattr("epilib.simulation.store.open", refuse, raising=False)
    for method in "mkdir", "write_bytes":
        monkeypatch.setattr(Path, method, refuse)
    assert mve(GRAPHS[1], Counting(limit=0)).identical(expected)


class Weighing(ThreadPoolExecutor):
    """Adds up the bytes that a pool of processes would be sent."""

    sent = 0

    def submit(self, work, job, piece, signal):
        self.sent += len(pickle.dumps((job, piece)))
        return super().submit(work, job, piece, signal)


SWEEPS = {
    "simulate": lambda x, **rest: ep.simulate(
        ep.models.sis, GRAPHS[1], {"lam": x, "gamma": 1}, initial={"I": 0.5}, times=[0.1], **rest
    ),
    "spreading": lambda x, **rest: ep.spreading(
        ep.models.sis, ep.lattice(99), {"lam": x, "gamma": 1}, times=[1], **rest
    ),
    "quasi_stationary": lambda x, **rest: ep.quasi_stationary(
        ep.models.sis, GRAPHS[1], {"lam": x, "gamma": 1}, time=0.3, **rest
    ),
    "outbreaks": lambda x, **rest: ep.outbreaks(4, x, 0.5, 0.5, 0.5, 0.5, **rest),
    "langevin": lambda x, **rest: ep.langevin(
        ep.diffusion(drift="-x", variance="s"), {"s": x}, initial=0, times=[1], step=1, **rest
    ),
}


@pytest.mark.parametrize("sweep", SWEEPS.values(), ids=SWEEPS)
def test_what_a_sweep_sends_grows_as_its_points_do(sweep):
    few, many = Weighing(), Weighing()
    sweep(np.linspace(1, 2, 100), executor=few)
    sweep(np.linspace(1, 2, 200), executor=many)
    assert many.sent < 2.1 * few.sent


@pytest.mark.filterwarnings("ignore:the density is still drifting")
@pytest.mark.parametrize("values", [[3.0, 3.01], [3.0, 3.0 + 1e-15]])
@pytest.mark.parametrize("sweep", SWEEPS.values(), ids=SWEEPS)
def test_values_that_round_alike_get_runs_of_their_own(sweep, values):
    result = sweep(values, runs=20, seed=1)
    first = next(iter(result.values()))
    assert not np.allclose(first[0], first[1])
