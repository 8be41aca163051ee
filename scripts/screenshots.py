"""Remake every picture in docs/images from the simulated kidney.

Usage: xvfb-run -a -s "-screen 0 1366x768x24" python scripts/screenshots.py
"""

import os
import time
from pathlib import Path

os.environ["NAPARI_CONFIG"] = ""  # napari's defaults, whatever your own preferences are

from qtpy.QtWidgets import QApplication  # noqa: E402

import napari_hvgfgl as hv  # noqa: E402
from napari_hvgfgl import simulate  # noqa: E402
from napari_hvgfgl.analysis.views import View
from napari_hvgfgl.plugin import launch
from napari_hvgfgl.plugin.state import changes  # noqa: E402

FOLDER = Path(__file__).resolve().parents[1] / "docs" / "images"
CALM_TURNS = 150  # of the event loop with no job running: enough for labels and thumbnails to come


def settle(control):
    calm = 0
    while calm < CALM_TURNS:
        time.sleep(0.01)
        QApplication.processEvents()
        calm = 0 if control.runner.job or control.background.job else calm + 1
    if control.state.notice.is_error:
        raise SystemExit(control.state.notice.text)


def main():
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

    widget.explore.gallery.show()
    settle(control)
    widget.explore.gallery.grab().save(str(FOLDER / "gallery.png"))
    widget.explore.gallery.hide()

    change(changes.viewed, View.TIC_ERROR)
    control.session.update(line=((62.0, 8.0), (62.0, 160.0)))
    photograph("profile")
    control.session.update(line=())

    zones = simulate.kidney().regions
    change(changes.chosen, "glucose")
    change(changes.viewed, View.MEDIAN)
    change(changes.with_regions, {name: zones[name] for name in ("cortex", "medulla")})
    widget.tabs.setCurrentWidget(widget.compare)
    widget.compare.compare.click()
    photograph("compare")

    for name, molecule in (("figure", "glutamate"), ("faint", "ascorbate")):
        hv.save_figure(hv.molecule_figure(control.state.result, molecule), FOLDER / f"{name}.png")
    viewer.close()


if __name__ == "__main__":
    FOLDER.mkdir(exist_ok=True)
    main()
