"""Resuming, and never losing or mixing counts."""

import contextlib
import resource
import signal
import sqlite3
import subprocess
import time

import numpy as np
import pandas as pd
import pytest
from helpers import COMMAND, COUNTS, fixed_link, fmgsc

import fmgsc_link
from fmgsc_link import FmgscError, FmgscWarning, Results, Scenario
from fmgsc_link._results.counts import Counts
from fmgsc_link._results.store import open_store
from fmgsc_link._results.tally import Plan
from fmgsc_link._simulation.execution import batches

LONG = """
snr_db = [5, 10]
measure = ["link"]
stop = { realizations = 5000, max_bits = 0 }
scheme = [{ type = "sc-fde" }]
"""
SMALL = Scenario(snr_db=10, measure=["rate"], stop={"realizations": 300}, scheme={"type": "ofdm"})


def stored_chunks(folder):
    with contextlib.suppress(sqlite3.Error):
        address = f"file:{folder / 'counts.sqlite'}?mode=ro"
        with contextlib.closing(sqlite3.connect(address, uri=True)) as store:
            return store.execute("SELECT count(*) FROM chunks").fetchone()[0]
    return -1


def run_until(scenario, folder, chunks):
    """Start a real run, and return it once the store holds so many chunks."""
    command = [*COMMAND, "run", scenario, "--out", folder, "--workers", "1"]
    # A shell's background job ignores SIGINT, and its children would inherit that.
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    process = subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True)
    signal.signal(signal.SIGINT, before)
    deadline = time.monotonic() + 200
    while stored_chunks(folder) < chunks:
        if process.poll() is not None or time.monotonic() > deadline:
            process.kill()
            pytest.fail(f"the run ended or hung: {process.communicate()}")
        time.sleep(0.01)
    return process


@pytest.mark.long
def test_killed_and_interrupted_runs_resume_to_the_same_counts(tmp_path):
    scenario, folder = tmp_path / "long.toml", tmp_path / "out"
    scenario.write_text(LONG)
    unbroken = fmgsc_link.run(scenario).table
    for more in 1, 1, 6:  # At the store's creation, at its first counts, and in full flow.
        process = run_until(scenario, folder, stored_chunks(folder) + more)
        process.send_signal(signal.SIGKILL)
        process.communicate()
        assert process.returncode == -signal.SIGKILL
    process = run_until(scenario, folder, stored_chunks(folder) + 1)
    process.send_signal(signal.SIGINT)
    output, errors = process.communicate()
    assert process.returncode == 130 and "unfinished" in output
    assert errors == "Warning: interrupted: the results are incomplete.\n"
    assert 0 < pd.read_csv(folder / "results.csv")["realizations"].sum() < 10_000
    assert not Results.load(folder).complete
    assert fmgsc_link.run(scenario, out=folder).table.equals(unbroken)


def test_only_what_is_new_is_computed(tmp_path, computed):
    scenario = SMALL
    for change, draws in [
        ({}, 300),
        ({}, 0),
        ({"snr_db": [0, 10]}, 300),
        ({"scheme": [{"type": "sc-fde"}, {"type": "ofdm"}]}, 600),
        ({"stop.realizations": 700}, 1600),
    ]:
        scenario = scenario.replace(change)
        computed.clear()
        resumed = fmgsc_link.run(scenario, out=tmp_path).table
        assert sum(computed) == draws
    pd.testing.assert_frame_equal(resumed, fmgsc_link.run(scenario).table, rtol=1e-10)
    assert not (tmp_path / "earlier").exists()


def test_joined_chunks_pass_no_draw_at_which_a_point_may_stop():
    rng = np.random.default_rng(0)
    for batch, realizations, most in rng.integers(1, (20, 3000, 400), (300, 3)).tolist():
        plan, plain, joined = Plan("", batch, realizations, 0, 0, 1), [0], [0]
        while plain[-1] < realizations + 200:
            plain.append(plan.chunk_end(plain[-1]))
        while joined[-1] < plain[-1]:
            joined.append(plan.joined_end(joined[-1], most))
            assert joined[-2] < joined[-1] <= plan.next_stop(joined[-2])
        assert {end for end in plain if end >= realizations} <= set(joined) <= set(plain)
        assert np.diff(joined).max() <= max(most, 4 * batch)


def test_joined_chunks_give_the_same_counts_and_serve_a_shorter_run(
    tmp_path, computed, monkeypatch
):
    monkeypatch.setattr(batches, "BATCH_BYTES", 1 << 14)
    scenario = fixed_link(8, 4, 200, waveform__blocks=16, channel={})
    joined, chunks = fmgsc_link.run(scenario, out=tmp_path).table, stored_chunks(tmp_path)
    computed.clear()
    with pytest.warns(FmgscWarning, match="held results of other settings"):
        fmgsc_link.run(scenario, overrides={"stop.realizations": 150}, out=tmp_path)
    assert 0 < sum(computed) < 40
    monkeypatch.setattr(batches, "_CHUNK_SYMBOLS", 0)
    apart = fmgsc_link.run(scenario, out=tmp_path / "apart").table
    assert stored_chunks(tmp_path / "apart") > 1.5 * chunks
    pd.testing.assert_frame_equal(joined, apart, rtol=1e-12)


def test_plans_that_cut_the_same_draws_otherwise_both_find_their_counts():
    with open_store(None) as store:
        for start, stop in (0, 48), (48, 128), (128, 200), (0, 120), (120, 208), (208, 500):
            store.add_chunk("key", start, Counts(stop - start))
        store.flush()
        for realizations, draws in (200, 200), (500, 500), (130, 128):
            tally = store.tally(Plan("key", 1, realizations, 0, 0, 0))
            assert (tally.counts.draws, bool(tally.stop_reason)) == (draws, draws == realizations)


def test_raising_the_error_limit_resumes_to_the_same_counts(tmp_path, computed):
    scenario = SMALL.replace({"measure": ["link"], "stop": {"realizations": 5, "min_errors": 500}})
    before = fmgsc_link.run(scenario, out=tmp_path).table["realizations"][0]
    more = {"stop.min_errors": 20_000, "stop.realizations": 9}
    resumed = fmgsc_link.run(scenario, out=tmp_path, overrides=more).table
    assert resumed["realizations"][0] > before
    assert resumed[COUNTS].equals(fmgsc_link.run(scenario, overrides=more).table[COUNTS])


def test_other_settings_never_mix_and_never_overwrite(tmp_path, computed):
    first = fmgsc_link.run(SMALL, out=tmp_path).table
    written = (tmp_path / "results.csv").read_bytes()
    with pytest.warns(FmgscWarning, match="kept in .*run-1"):
        second = fmgsc_link.run(SMALL, out=tmp_path, overrides={"channel.decay": 3}).table
    assert second.equals(fmgsc_link.run(SMALL, overrides={"channel.decay": 3}).table)
    assert (tmp_path / "earlier/run-1/results.csv").read_bytes() == written
    assert Results.load(tmp_path, run=1).table.equals(first)


def test_a_foreign_table_is_kept(tmp_path, computed):
    (tmp_path / "results.csv").write_text("mine")
    with pytest.warns(FmgscWarning, match="kept in"):
        fmgsc_link.run(SMALL, out=tmp_path)
    assert (tmp_path / "earlier/run-0/results.csv").read_text() == "mine"


def test_a_changed_channel_file_starts_anew(tmp_path, computed):
    path, rates = tmp_path / "h.npy", []
    for tap in 1, 2:
        np.save(path, [tap])
        with pytest.warns(FmgscWarning) if tap == 2 else contextlib.nullcontext():
            overrides = {"channel": {"model": "file", "path": path}}
            rates.append(
                fmgsc_link.run(SMALL, out=tmp_path, overrides=overrides).table["rate_gap"][0]
            )
    assert rates == pytest.approx(np.log2(1 + np.array([10, 40]) / 10**0.454))


@pytest.mark.long
def test_a_second_run_on_the_folder_is_refused(tmp_path):
    with open_store(tmp_path):
        done = fmgsc("run", "paper-rate", "--out", tmp_path)
    assert done.returncode == 2
    assert (
        done.stderr
        == f"Error: {tmp_path}: another run is using this folder; wait, or change --out\n"
    )


@pytest.mark.long
def test_a_full_disk_leaves_the_store_whole(tmp_path):
    first = fmgsc_link.run(SMALL, out=tmp_path).table
    limit = (tmp_path / "counts.sqlite").stat().st_size + 4096
    scenario = tmp_path / "more.toml"
    scenario.write_text(
        'snr_db = 10\nmeasure = "rate"\nstop.realizations = 200000\n[[scheme]]\ntype = "ofdm"'
    )

    def small_disk():
        resource.setrlimit(resource.RLIMIT_FSIZE, (limit, limit))

    done = fmgsc("run", scenario, "--out", tmp_path, preexec_fn=small_disk)
    assert (
        done.returncode == 2
        and "Is the disk full" in done.stderr
        and "Traceback" not in done.stderr
    )
    assert Results.load(tmp_path, run=1).table.equals(first)
    with contextlib.closing(sqlite3.connect(tmp_path / "counts.sqlite")) as store:
        assert store.execute("PRAGMA integrity_check").fetchall() == [("ok",)]


def test_stores_that_cannot_be_read_are_left_alone(tmp_path):
    with pytest.raises(FmgscError, match="not a result folder"):
        Results.load(tmp_path)
    with contextlib.closing(sqlite3.connect(tmp_path / "counts.sqlite")) as store:
        store.execute("PRAGMA user_version = 99")
    with pytest.raises(FmgscError, match="newer fmgsc-link"):
        fmgsc_link.run(SMALL, out=tmp_path)
    (tmp_path / "counts.sqlite").write_text("no database " * 99)
    with pytest.raises(FmgscError, match="damaged"):
        fmgsc_link.run(SMALL, out=tmp_path)
    assert (tmp_path / "counts.sqlite").read_text() == "no database " * 99
