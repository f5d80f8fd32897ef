"""Figures are the same whichever process draws them."""

import multiprocessing
import os
import sys
from functools import partial

import pytest

from svdspect.physics.materials import material
from svdspect.report import figure_files
from svdspect.report.content import Plate
from svdspect.report.drawing import new_figure


def line(slope, only_in=None):
    if only_in not in (None, os.getpid()):
        os._exit(3)
    figure = new_figure(1)
    figure.subplots().plot([0, 1 / slope])
    return figure


def saved(folder, monkeypatch, cores, draws):
    monkeypatch.setattr(figure_files, "usable_cores", lambda: cores)
    figure_files.save_figures(folder, [Plate("line", "", "", draw) for draw in draws])
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def test_processes_write_the_same_files_even_if_one_dies(tmp_path, monkeypatch):
    draws = [partial(line, slope) for slope in (1, 2, 3)]
    alone = saved(tmp_path / "alone", monkeypatch, 1, draws)
    assert saved(tmp_path / "shared", monkeypatch, 3, draws) == alone
    fatal = [partial(draw, only_in=os.getpid()) for draw in draws]
    assert saved(tmp_path / "rescued", monkeypatch, 3, fatal) == alone
    assert len(set(alone.values())) == 6
    assert alone["02-line.pdf"].startswith(b"%PDF")
    assert b"/Type3" not in alone["02-line.pdf"]


def test_an_error_in_another_process_reaches_the_caller(tmp_path, monkeypatch):
    with pytest.raises(ZeroDivisionError):
        saved(tmp_path / "figures", monkeypatch, 2, [partial(line, 1), partial(line, 0)])


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks")
@pytest.mark.filterwarnings("ignore:.* is multi-threaded, use of fork")
def test_a_forked_process_can_look_up_cross_sections():
    look_up = material("water").attenuation
    expected = look_up([70, 140])
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert list(pool.apply_async(look_up, ([70, 140],)).get(timeout=30)) == list(expected)
