"""Remake every picture in docs/images from the simulated kidney.

Usage: xvfb-run -a -s "-screen 0 1366x768x24" python scripts/screenshots.py
"""

# ruff: noqa: E402
import os
import sys
import tempfile
import time
from pathlib import Path

os.environ["NAPARI_CONFIG"] = ""  # napari's defaults, whatever your own preferences are

from qtpy.QtWidgets import QApplication

import napari_hvgfgl as hv
from napari_hvgfgl.analysis.views import View
from napari_hvgfgl.plugin import launch, recent
from napari_hvgfgl.plugin.state import changes
from napari_hvgfgl.plugin.state.figure import FigureChoices

sys.path.append(str(Path(__file__).resolve().parents[1] / "tests"))
from made_up import write_study

FOLDER = Path(__file__).resolve().parents[1] / "docs" / "images"
CALM_TURNS = 150  # of the event loop with no job running: enough for labels and thumbnails to come


def settle(control):
    calm = 0
    while calm < CALM_TURNS:
        time.sleep(0.01)
        QApplication.processEvents()
        calm = 0 if control.runner.jobs else calm + 1
    if control.state.notice.is_error:
        raise SystemExit(control.state.notice.text)


def main(scratch):
    recent.folder = lambda: Path(scratch)  # not your own recent files
    viewer, widget = launch.open_window()
    control, change = widget.control, widget.control.session.change

    def photograph(name, height=768):
        viewer.window.resize(1366, height)
        settle(control)
        viewer.window.screenshot(FOLDER / f"{name}.png", flash=False, canvas_only=False)

    viewer.open_sample(launch.PLUGIN, "simulated-kidney")
    photograph("opened")
    control.fit()
    photograph("demo", height=580)  # low enough for the README's first screen

    change(changes.viewed, View.TIC_ERROR)
    control.session.update(line=((62.0, 8.0), (62.0, 160.0)))
    photograph("profile")
    control.session.update(line=())

    change(changes.chosen, "glucose")
    control.session.update(others=("citrate", "heme"))
    change(changes.viewed, View.OVERLAY)
    control.find_look_alikes("glucose", "glucose")
    photograph("gallery")

    change(changes.viewed, View.THREE_PANELS)
    change(changes.with_segments, hv.segment(control.state.result, 4))
    control.session.update(baseline="segment 1")
    widget.tabs.setCurrentWidget(widget.compare)
    widget.compare.compare.click()
    photograph("compare")

    hv.save_figure(hv.molecule_figure(control.state.result, "ascorbate"), FOLDER / "faint.png")

    ions = ("glutamate", "taurine", "glucose", "lactate")
    control.session.update(figure=FigureChoices(ions, regions="outlines", by_region=True))
    widget.export.open_figure()
    settle(control)
    widget.export.figure_dialog.grab().save(str(FOLDER / "figure.png"))
    widget.export.figure_dialog.close()

    control.session.update(molecule="ascorbate", outlines=False, likeness=None, baseline=None)
    widget.fit_bar.keep.click()
    control.session.update(settings=hv.Settings(smoothing=0.1))
    control.fit()
    photograph("two-fits")
    control.session.update(settings=hv.Settings())
    widget.explore.thumbnails.setChecked(False)

    control.session.update(saved=control.state.work)
    viewer.open_sample(launch.PLUGIN, "labelled-kidney")
    control.fit()
    settle(control)
    change(changes.viewed, View.ENRICHMENT)
    photograph("tracing", height=580)
    control.session.update(saved=control.state.work)

    control.open(write_study(Path(scratch), shape=(56, 84)))
    settle(control)
    pages = widget.study.pages
    pages.fit.click()
    settle(control)
    pages.tabs.setCurrentWidget(pages.findings)
    photograph("study-tab")
    study = control.state.study.findings.study
    viewer.close()

    hv.save_figure(hv.study_figure(study, "glucose"), FOLDER / "study.png")


if __name__ == "__main__":
    FOLDER.mkdir(exist_ok=True)
    with tempfile.TemporaryDirectory() as folder:
        main(folder)
