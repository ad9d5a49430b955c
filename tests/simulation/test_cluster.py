"""A real Dask scheduler and workers, on loopback."""

import signal
import socket
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import distributed
import numpy as np
import pytest
from helpers import complex_normal, fmgsc

import fmgsc_link
from fmgsc_link import FmgscError, Scenario
from fmgsc_link._simulation.execution import executors


def unused_address():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return f"tcp://127.0.0.1:{probe.getsockname()[1]}"


def start_dask(home, *command):
    quiet = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    with (home / "log").open("a") as log:
        return subprocess.Popen(
            [sys.executable, "-m", "dask", *command, *quiet], cwd=home, stderr=log
        )


@pytest.fixture
def cluster(tmp_path):
    address, home = unused_address(), tmp_path / "cluster"
    home.mkdir()
    processes = [start_dask(home, "scheduler", "--port", address.rpartition(":")[2])]
    for name in "ab":
        options = "--nthreads", "1", "--no-nanny", "--name", name
        processes.append(start_dask(home, "worker", address, *options))
    try:
        with distributed.Client(address, timeout=90, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=90)
            yield address, client, processes[1]
    finally:
        for process in processes:
            process.kill()
            process.wait()


@pytest.mark.filterwarnings("ignore:channel.path")
@pytest.mark.long
def test_cluster_gives_the_local_counts_though_a_worker_dies(cluster, tmp_path):
    address, client, victim = cluster
    path = tmp_path / "h.npy"
    np.save(path, complex_normal(np.random.default_rng(0), 300, 4) / 2)
    scenario = Scenario(
        snr_db=[5, 15],
        channel={"model": "file", "path": path},
        stop={"realizations": 700},
        scheme=[{"type": "fmg-sc"}, {"type": "ofdm"}],
    )
    path.unlink()  # Workers get the channel from the client, not from a disk.
    local = fmgsc_link.run(scenario).table

    def victim_is_at_work():
        states = client.run(
            lambda dask_worker: (
                dask_worker.name,
                dask_worker.state.executed_count,
                dask_worker.state.executing_count,
            )
        )
        return any(name == "a" and done >= 1 and busy for name, done, busy in states.values())

    with ThreadPoolExecutor(1) as pool:
        running = pool.submit(fmgsc_link.run, scenario, scheduler=address)
        while not victim_is_at_work():
            assert not running.done(), running.result()
            time.sleep(0.05)
        victim.kill()
        assert not running.done()
        assert running.result(timeout=200).table.equals(local)


@pytest.mark.long
def test_an_address_where_nothing_listens(tmp_path):
    address = unused_address()
    done = fmgsc("run", "paper-rate", "--scheduler", address, cwd=tmp_path)
    assert done.returncode == 2 and "Traceback" not in done.stderr
    assert done.stderr.startswith(f"Error: cannot connect to a Dask scheduler at {address}")
    assert not list(tmp_path.iterdir())


def test_tls_without_certificates():
    with pytest.raises(FmgscError, match="TLS needs the certificates"):
        fmgsc_link.run("paper-rate", scheduler=unused_address().replace("tcp", "tls"))


@pytest.mark.parametrize(("stroke", "cause"), [("SIGKILL", "is gone"), ("SIGSTOP", "not answered")])
@pytest.mark.long
def test_a_scheduler_that_dies_or_freezes(stroke, cause, tmp_path, monkeypatch):
    monkeypatch.setattr(executors, "_ANSWER_SECONDS", 3, raising=False)
    address = unused_address()
    process = start_dask(tmp_path, "scheduler", "--port", address.rpartition(":")[2])
    pool = ThreadPoolExecutor(1)
    try:
        with distributed.Client(address, timeout=90, set_as_default=False) as client:
            running = pool.submit(fmgsc_link.run, "paper-rate", scheduler=address)
            while not client.run_on_scheduler(lambda dask_scheduler: len(dask_scheduler.tasks)):
                assert not running.done(), running.result()
        process.send_signal(getattr(signal, stroke))
        with pytest.raises(FmgscError, match=f"the scheduler at {address} .*{cause}"):
            running.result(timeout=60)
    finally:
        process.kill()
        process.wait()


@pytest.mark.long
def test_own_parts_give_the_local_counts(cluster):
    from sionna.phy.fec import ldpc

    from fmgsc_link._compute.framework import keras, tf

    class Net(keras.layers.Layer):
        def __init__(self):
            super().__init__()
            self.dense = keras.layers.Dense(
                1, kernel_initializer=keras.initializers.RandomNormal(seed=1)
            )

        def call(self, llr):
            return llr + tf.squeeze(self.dense(tf.sign(llr)[..., None]), 2) * 20

    encoder = ldpc.LDPC5GEncoder(64, 128)
    code = fmgsc_link.SionnaCode(encoder, ldpc.LDPC5GDecoder(encoder, num_iter=3))
    scenario = Scenario(
        snr_db=10,
        channel=lambda rng: complex_normal(rng, 3),
        waveform={"blocks": 100},
        stop={"realizations": 8, "max_bits": 0},
        scheme=[
            {
                "type": "fmg-sc",
                "grouping": lambda snr: 1 + (snr > 20),
                "layers": {"after:llr": Net()},
            },
            {"type": "ofdm", "code": code},
        ],
    )
    metrics = {"peak": lambda signals: np.abs(signals["signal"]).max(axis=1)}
    local = fmgsc_link.run(scenario, metrics=metrics).table
    assert local["bit_errors"].all()
    assert fmgsc_link.run(scenario, metrics=metrics, scheduler=cluster[0]).table.equals(local)
