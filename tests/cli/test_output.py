"""Where the command writes, and what it does if it cannot."""

import os
import sys
from unittest import mock

import pandas as pd
import pytest

from tests.cli.test_cli import CLEAN, TIME, run
from tests.test_released_surface import RELEASED

posix = pytest.mark.skipif(sys.platform == "win32", reason="needs pipes and links")
QUICK = ("compare", "--folds", 0)


@posix
def test_an_unwritable_file_fails_before_the_work(capsys, tmp_path):
    (link := tmp_path / "table.csv").symlink_to(tmp_path / "gone" / "table.csv")
    status, out, err = run(capsys, *QUICK, "--out", link)
    assert (status, out) == (1, "") and f"{link}: No such file" in err


@posix
def test_a_pipe_is_written_to(capsys, tmp_path):
    os.mkfifo(pipe := tmp_path / "table.csv")
    with open(os.open(pipe, os.O_RDONLY | os.O_NONBLOCK)) as reader:
        run(capsys, *QUICK, "--out", pipe)
        assert pipe.is_fifo() and reader.read().startswith("model,k,llf")


def test_a_closed_output_does_not_lose_the_file(capsys, tmp_path):
    with mock.patch("mdlmodels.cli._output.print", side_effect=BrokenPipeError, create=True):
        run(capsys, *QUICK, "--out", tmp_path / "table.csv")
    assert len(pd.read_csv(tmp_path / "table.csv")) == 3


def test_the_counts_by_model_have_their_released_columns(capsys, tmp_path):
    (path := tmp_path / "data.csv").write_text(CLEAN, encoding="utf-8")
    flags = ["--steps", 50, "--by", "subject", "--folds", 2, "--m", "fia", "--per-model"]
    run(capsys, "compare", path, *TIME, *flags, "--out", tmp_path / "counts.csv")
    old = RELEASED["7c90543"]["columns"]["mdlmodels compare --by, table 1"]
    assert list(pd.read_csv(tmp_path / "counts.csv")) == old
