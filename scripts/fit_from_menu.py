"""Open the widget from napari's Plugins menu, open a file or the sample, and press Fit."""

import sys
import time

import napari
from qtpy.QtTest import QTest
from qtpy.QtWidgets import QApplication, QPushButton

PATIENCE_SECONDS = 600
PANELS = ("TIC", "Posterior median", "90% credible width")


def wait_for(condition, what):
    deadline = time.monotonic() + PATIENCE_SECONDS
    while not condition():
        if time.monotonic() > deadline:
            raise SystemExit(f"Gave up waiting for {what}.")
        QTest.qWait(10)
        time.sleep(0.05)  # lets the worker threads run


viewer = napari.Viewer()
[entry] = [one for one in viewer.window.plugins_menu.actions() if "HV-GFGL" in one.text()]
entry.trigger()
[fit] = [w for w in QApplication.allWidgets() if isinstance(w, QPushButton) and w.text() == "Fit"]
if len(sys.argv) > 1:
    viewer.open(sys.argv[1], plugin="napari-hvgfgl")
else:
    viewer.open_sample("napari-hvgfgl", "simulated-kidney")
wait_for(fit.isEnabled, "the file to open")
fit.click()
wait_for(
    lambda: all(any(layer.name.startswith(name) for layer in viewer.layers) for name in PANELS),
    "the three panels",
)
wait_for(fit.isEnabled, "the fit to end")
viewer.close()
print("The Plugins menu led to the three panels.")
