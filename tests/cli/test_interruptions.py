"""Batches and studies lose nothing, wherever they are cut off and whatever is edited."""

import errno
import io
import itertools
import os
import shutil
import sys
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import tifffile
from shapes import ellipsoid

from napari_maxtree.cli import main
from napari_maxtree.study import one_file, running

pytestmark = pytest.mark.compiled
STUDY = "in out --keep level=5: --output labels --study --threads 1 --quiet"
TABLES = "objects.csv", "summary.csv"


def save(name, count):
    image = sum(9 * ellipsoid((20, 60), (10, 10 + 14 * n), 4) for n in range(count))
    tifffile.imwrite(name, image.astype("u1"), metadata={"axes": "YX"})


@pytest.fixture(autouse=True)
def _two_images(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("in").mkdir()
    save("in/a.tif", 1)
    save("in/b.tif", 2)


def run(line=STUDY):
    return main(["filter", *line.split()])


def cut_off_at_each_write(how, is_rerun):
    """Leave in cut/0, cut/1 and so on what a run leaves that is struck just before that write."""
    import resource

    out, limits = Path("out").absolute(), resource.getrlimit(resource.RLIMIT_FSIZE)
    writes, fatal, is_watching = 0, 0, False

    def watch(event, arguments):
        nonlocal writes
        is_opening = event == "open" and arguments[2] & (os.O_WRONLY | os.O_RDWR)
        is_write = is_opening or event in ("os.rename", "os.remove", "os.mkdir")
        if is_watching and is_write and Path(str(arguments[0])).absolute().is_relative_to(out):
            if how == "kill":  # which leaves what has reached the system, and nothing else
                (copy := Path(f"cut/{writes}")).mkdir()
                if out.exists():
                    shutil.copytree(out, copy, dirs_exist_ok=True)
            elif writes == fatal:
                resource.setrlimit(resource.RLIMIT_FSIZE, (0, limits[1]))
            writes += 1

    sys.stderr = io.StringIO()  # pytest's is a file
    sys.addaudithook(watch)
    for fatal in itertools.count():
        if is_rerun:
            shutil.copytree("before", out)
        writes, is_watching = 0, True
        run()
        is_watching = False
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
        if how == "kill" or writes <= fatal:
            return
        out.rename(f"cut/{fatal}")


def contents():
    return [path.read_bytes() for path in Path("out").rglob("*") if path.is_file()]


@pytest.mark.skipif(sys.platform != "linux", reason="forks a process that has threads")
@pytest.mark.filterwarnings("ignore:This process .* is multi-threaded")
@pytest.mark.parametrize("how", ["kill", "full disk"])
@pytest.mark.parametrize("is_rerun", [False, True], ids=["first run", "an image has changed"])
def test_a_study_that_is_cut_off_at_any_write_keeps_all_edits(how, is_rerun):
    rng = np.random.default_rng(is_rerun)
    assert run() == 0
    Path("out").rename("before")
    save("in/b.tif", 3)
    assert run() == 0
    right = {name: Path("out", name).read_bytes() for name in (*TABLES, "a.tif", "b.tif")}
    shutil.rmtree("out")
    Path("cut").mkdir()
    # An audit hook cannot be removed. The writer must also be gone before its work is taken up.
    child = get_context("fork").Process(target=cut_off_at_each_write, args=(how, is_rerun))
    child.start()
    child.join()
    assert child.exitcode == 0
    for write in sorted(int(each.name) for each in Path("cut").iterdir()):
        shutil.rmtree("out")
        Path(f"cut/{write}").rename("out")
        assert not is_rerun or all(Path("out", n).exists() for n in (*right, "recipe.json"))
        is_stale = Path("out/b.tif").exists() and Path("out/b.tif").read_bytes() != right["b.tif"]
        visible = [*Path("out").glob("[!.]*.[tc]??"), *Path("out").glob("overlays/[!.]*")]
        edits = {p: p.read_bytes() + rng.bytes(4) for p in sorted(visible) if rng.random() < 0.4}
        for path, content in edits.items():
            path.write_bytes(content)
        code = run()
        assert all(content in contents() for content in edits.values()), write
        assert not [*Path("out").rglob(".*.*")], write
        if code:  # labels of the image as it was before cannot stand for the new one
            assert is_stale
            assert Path("out/b.tif") in edits
            assert "not as it was written" in Path("out/summary.csv").read_text("utf-8")
            continue
        if is_stale and Path("out/b.tif") in edits:  # they are then someone's labels of the new one
            assert pd.read_csv("out/summary.csv")["corrected"].tolist() == ["no", "yes"]
            continue
        for name, content in right.items():
            edited = edits.get(Path("out", name), content)
            is_current = name.endswith(".tif") or edited.startswith(content)
            assert Path("out", name).read_bytes() in (content, edited)[: 1 + is_current], write
    assert write > 15


def test_labels_that_are_drawn_while_their_image_is_being_done_stay(monkeypatch):
    original = one_file.write_in_memory

    def slowly(opened, *rest):
        Path("out", opened.job.source.name).write_text("mine")
        return original(opened, *rest)

    monkeypatch.setattr(one_file, "write_in_memory", slowly)
    assert run() == run() == 1
    assert Path("out/a.tif").read_text() == "mine"


def test_an_edited_table_stays_until_there_is_a_new_one_and_is_then_set_aside(capsys):
    assert run() == 0
    for count, kept in (3, "summary.edited.csv"), (4, "summary.edited-2.csv"):
        pd.read_csv("out/summary.csv").assign(group=count).to_csv("out/summary.csv", index=False)
        assert run() == 0
        assert "group" in pd.read_csv("out/summary.csv")
        save("in/b.tif", count)
        assert run() == 0
        assert kept in capsys.readouterr().err
        assert pd.read_csv("out/summary.csv")["objects"].tolist() == [1, count]
        assert pd.read_csv(f"out/{kept}")["group"].tolist() == [count] * 2


def test_a_second_run_is_kept_out(monkeypatch, capsys):
    original, codes = running.run_job, []

    def beside_another(*arguments):
        monkeypatch.setattr(running, "run_job", original)
        codes.extend([run(), run(f"{STUDY} --keep area=999: --overwrite")])
        return original(*arguments)

    monkeypatch.setattr(running, "run_job", beside_another)
    assert (run(), codes) == (0, [1, 1])
    assert capsys.readouterr().err.count("another run is at work") == 2
    assert len(pd.read_csv("out/objects.csv")) == 3


@pytest.mark.parametrize("code", ["ENOLCK", "ENOSYS", "EOPNOTSUPP", "EINVAL"])
def test_a_study_runs_on_a_share_without_locks(monkeypatch, code):
    def refuse(*_):
        raise OSError(getattr(errno, code), code)

    monkeypatch.setattr(pytest.importorskip("fcntl"), "flock", refuse)
    assert run() == 0
    assert len(pd.read_csv("out/objects.csv")) == 3


def test_resuming_a_batch_mixes_no_filters(capsys):
    assert run("in out --keep area=9:") == 0
    Path("out/b.tif").unlink()
    assert run("in out --keep area=99: --resume") == 1
    assert "a.tif was made with other settings" in capsys.readouterr().err
    assert not Path("out/b.tif").exists()
    assert run("in out --keep area=99: --resume --overwrite") == 0
    assert not tifffile.imread("out/a.tif").any()
    assert run("in out --keep area=99: --resume") == 0
    assert "2 of 2 files were done before" in capsys.readouterr().err


def test_a_file_that_is_in_use_stays_and_the_message_says_what_to_do(monkeypatch, capsys):
    assert run("in/a.tif o.tif --keep area=1:") == 0
    before = Path("o.tif").read_bytes()

    def as_on_windows(*_):
        raise PermissionError(13, "Access is denied")

    monkeypatch.setattr(Path, "replace", as_on_windows)
    assert run("in/b.tif o.tif --keep area=1: --overwrite") == 1
    assert "o.tif could not be replaced. If it is open" in capsys.readouterr().err
    assert (Path("o.tif").read_bytes(), [*Path().glob(".*")]) == (before, [])


def test_resuming_knows_of_files_that_were_done_alone():
    assert (
        run("in out --keep area=9:") == run("in/a.tif out/a.tif --keep area=99: --overwrite") == 0
    )
    assert run("in out --keep area=9: --resume") == 1
    assert run("in/b.tif out/b.tif --keep area=99: --resume") == 1


def test_a_study_without_its_side_files_is_another_study(capsys):
    assert run(f"{STUDY} --count in/a.tif") == 0
    assert run() == 1
    assert "other settings" in capsys.readouterr().err


def test_further_outputs_that_fail_or_are_left_out_cost_nothing():
    assert run(f"{STUDY} --measure tables") == 0
    assert run(f"{STUDY} --mesh meshes") == 1
    assert len(pd.read_csv("out/objects.csv")) == 3
    save("in/b.tif", 4)
    assert run() == run(f"{STUDY} --measure tables") == 0
    assert len(pd.read_csv("tables/b.csv")) == 4


def test_resuming_does_a_changed_input_again_unless_its_output_was_edited():
    line = "in out --keep level=5: --output labels --resume"
    assert run(line) == 0
    for name in "in/a.tif", "in/b.tif":
        save(name, 4)
    save("out/b.tif", 3)
    assert run(line) == 1
    assert [tifffile.imread(f"out/{name}.tif").max() for name in "ab"] == [4, 9]


@pytest.mark.parametrize(
    "line",
    [
        "in out --keep area=99: --count in/a.tif --table tables",
        "day2 out --keep area=9: --count in/a.tif",
        "in out --keep area=9: --intensity in/a.tif",
    ],
)
def test_resuming_replaces_nothing_that_was_made_otherwise(line, capsys):
    Path("day2").mkdir()
    save("day2/a.tif", 3)
    assert run("in out --keep area=9: --count in/a.tif") == 0
    before = Path("out/a.tif").read_bytes()
    assert run(f"{line} --resume") == 1
    assert "other settings or inputs" in capsys.readouterr().err
    assert Path("out/a.tif").read_bytes() == before
