"""A folder may be damaged, cut off in mid-run, or a stranger's."""

import contextlib
import errno
import json
import shutil
import sqlite3

import filelock
import pytest
from helpers import DATA, fixed_link

import fmgsc_link as fl
from fmgsc_link._cli import app
from fmgsc_link._simulation import study

pytestmark = pytest.mark.filterwarnings("ignore:.*other settings")
SMALL = fl.Scenario(snr_db=3, measure=["rate"], stop={"realizations": 9}, scheme={"type": "ofdm"})
SEARCH = fixed_link([0, 1], 2, 4, code__type="none", required_snr={"ber": 1e-2, "search": True})


def change(folder, table, column, edit):
    with contextlib.closing(sqlite3.connect(folder / "counts.sqlite")) as store, store:
        for number, text in store.execute(f"SELECT rowid, {column} FROM {table}").fetchall():
            store.execute(f"UPDATE {table} SET {column} = ? WHERE rowid = ?", (edit(text), number))


def first_digit_of_the_rate(new):
    def edit(text):
        place = text.find(",", text.find('"rate_gap":[')) + 1
        return text[:place] + new + text[place + 1 :] if '"rate_gap"' in text else text

    return edit


@pytest.mark.parametrize("new", ["4", "x"])
def test_damaged_counts_are_never_shown_and_are_computed_anew(new, tmp_path, computed):
    whole = fl.run(SMALL, out=tmp_path).table
    change(tmp_path, "chunks", "counts", first_digit_of_the_rate(new))
    with pytest.raises(fl.FmgscError, match=r"counts.sqlite: the counts .* are damaged"):
        fl.Results.load(tmp_path)
    with pytest.warns(fl.FmgscWarning, match="damaged, and are computed anew"):
        assert fl.run(tmp_path, out=tmp_path).table.equals(whole)


def test_damage_shows_in_a_format_without_checksums_too(tmp_path):
    folder = shutil.copytree(DATA / "format-3" / "results", tmp_path / "results")
    change(folder, "chunks", "counts", first_digit_of_the_rate("1"))
    with pytest.raises(fl.FmgscError, match="are damaged"):
        fl.Results.load(folder)


def test_a_damaged_record_is_not_shown_and_its_counts_are_reused(tmp_path, computed):
    whole = fl.run(SMALL, out=tmp_path).table
    change(tmp_path, "runs", "content", lambda x: x.replace('"snr_db": 3', '"snr_db": 8'))
    with pytest.raises(fl.FmgscError, match="record of the run is damaged"):
        fl.Results.load(tmp_path)
    computed.clear()
    assert fl.run(tmp_path, out=tmp_path).table.equals(whole) and not computed


def test_a_file_system_without_locks_is_named(tmp_path, monkeypatch):
    def refuse(*_, **__):
        raise OSError(errno.ENOLCK, "No locks available")

    def fail_to_lock(*_, **__):
        error = sqlite3.OperationalError("disk I/O error")
        error.sqlite_errorname = "SQLITE_IOERR_LOCK"
        raise error

    for owner, name, fault in (
        (sqlite3, "connect", fail_to_lock),
        (filelock.FileLock, "acquire", refuse),
    ):
        monkeypatch.setattr(owner, name, fault)
        with pytest.raises(fl.FmgscError, match="this file system has no locks"):
            fl.run(SMALL, out=tmp_path)


def test_a_strangers_folder_writes_nothing_outside_itself(tmp_path, capsys):
    def with_odd_names(text):
        run = json.loads(text[text.index("{") :])
        for record in run["records"]:
            record["label"] = "\x1b[2Jlabel"
            record["swept"] = {"x/../../mine": record["swept"]["decay"], "=1+1": 0}
        return json.dumps(run)

    folder = tmp_path / "theirs"
    fl.run(SMALL.replace({"snr_db": [0, 3], "channel.decay": [1, 2]}), out=folder)
    change(folder, "runs", "content", with_odd_names)
    (tmp_path / "mine.png").write_text("mine")
    (folder / "earlier").symlink_to(tmp_path)
    app(["report", str(folder), "--full"], standalone_mode=False)
    assert (
        "\x1b" not in capsys.readouterr().out and ",'=1+1," in (folder / "results.csv").read_text()
    )
    with pytest.raises(fl.FmgscError, match="symbolic link leads out"):
        app(["report", str(folder), "--run", "1"], standalone_mode=False)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["mine.png", "theirs"]
    assert (tmp_path / "mine.png").read_text() == "mine"


class Killed(BaseException):
    """Nothing of the package runs after it."""


def strike_at(monkeypatch, call, fault):
    """Raise it when the search makes that task."""
    calls, make = [], study.tuned

    def striking(*arguments):
        calls.append(1)
        if len(calls) == call:
            raise fault
        return make(*arguments)

    monkeypatch.setattr(study, "tuned", striking)


def test_a_search_that_is_interrupted_between_rounds_is_not_complete(
    tmp_path, computed, monkeypatch
):
    strike_at(monkeypatch, 3, KeyboardInterrupt)
    with pytest.warns(fl.FmgscWarning, match="interrupted"):
        results = fl.run(SEARCH, out=tmp_path)
    assert not results.complete and not fl.Results.load(tmp_path).complete
    resumed = fl.run(tmp_path, out=tmp_path)
    assert resumed.complete and resumed.table.equals(fl.run(SEARCH).table)
    assert not (tmp_path / "earlier").exists()


@pytest.mark.parametrize("call", [1, 4])
@pytest.mark.parametrize("is_used", [False, True])
def test_a_killed_search_resumes_from_its_folder(call, is_used, tmp_path, computed, monkeypatch):
    if is_used:
        fl.run(SMALL, out=tmp_path)
    strike_at(monkeypatch, call, Killed)
    with pytest.raises(Killed):
        fl.run(SEARCH, out=tmp_path)
    assert fl.run(tmp_path, out=tmp_path).table.equals(fl.run(SEARCH).table)


def test_a_run_that_is_refused_leaves_the_folders_scenario(tmp_path, computed):
    fl.run(SMALL, out=tmp_path)
    before = (tmp_path / "scenario.toml").read_text()
    with pytest.raises(fl.FmgscError, match="must return"):
        fl.run(SMALL, out=tmp_path, overrides={"scheme.allocation": lambda snr: None})
    assert (tmp_path / "scenario.toml").read_text() == before


def test_only_a_point_that_is_shown_to_be_under_the_floor_ends_its_curve(monkeypatch):
    scenario = fixed_link([0, 20, 21, 22], 2, 2, stop__floor=1e-9)
    assert len(fl.run(scenario).table) == 4  # They have no errors, but too few bits.
    assert len(fl.run(scenario, overrides={"stop.floor": 1e-3}).table) == 2
    strike_at(monkeypatch, 2, KeyboardInterrupt)
    with pytest.warns(fl.FmgscWarning, match="interrupted"):
        assert "fell under" not in " ".join(fl.run(scenario).summary())
