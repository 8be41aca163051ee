"""Time and memory of the paper's methods, on its simulation and at the size of its kidney.

Each fit has a process of its own, so that the peak memory is that fit's, with Python and torch.
It exits with 1 if a target is missed. Linux and macOS only.
"""

import argparse
import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
from paper import print_heading, print_row

import napari_hvgfgl as hv
from napari_hvgfgl import simulate
from napari_hvgfgl.data.settings import PUBLISHED_METHODS
from napari_hvgfgl.model.paper import memory_needed
from napari_hvgfgl.runtime.progress import finish

KIDNEY_GRID, KIDNEY_MOLECULES = (118, 178), 349  # the paper's has 15,403 pixels of tissue
MOST_SECONDS = {"simulation": 0.1, "kidney": 6.4}  # a step: a fifth of the authors' code's time
MOST_BYTES = 3e9


def peak_bytes():
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (
        1 if sys.platform == "darwin" else 1024
    )


def run(scene, settings):
    """One row of the table, and whether it meets the targets."""
    kidney = scene == "kidney"
    images = (
        simulate.kidney(0, KIDNEY_GRID, KIDNEY_MOLECULES) if kidney else simulate.paper()
    ).images
    molecules, pixels = len(images.names), int(images.mask.sum())
    steps, ends = hv.fit_steps(images, settings), []
    before, began = peak_bytes(), time.perf_counter()
    result = finish(steps, lambda now: now.elbo is None or ends.append(time.perf_counter()))
    whole, step, peak = time.perf_counter() - began, np.median(np.diff(ends)), peak_bytes()
    foreseen = memory_needed(molecules, pixels, settings)
    row = (
        f"{scene}, {molecules} x {pixels:,}",
        settings.method,
        f"{step:.3f} s",
        f"{whole:.0f} s, {len(ends):,} steps" if result.diagnostics.converged else "",
        *(f"{size / 1e9:.2f} GB" for size in (peak, peak - before, foreseen)),
    )
    return row, step <= MOST_SECONDS[scene] and peak <= MOST_BYTES


def main(scenes, methods, draws):
    print_heading("Data", "Method", "A step", "Whole fit", "Peak", "Of it the fit", "Foreseen")
    met = True
    for scene in scenes:
        for method in methods:
            steps = 6 if scene == "kidney" else hv.Settings.steps
            settings = hv.Settings(method, device="cpu", steps=steps, draws=draws)
            with ProcessPoolExecutor(1, get_context("spawn")) as process:
                row, good = process.submit(run, scene, settings).result()
            print_row(*row)
            met &= good
    print("\nEvery target is met." if met else "\nA target is missed.")
    return 0 if met else 1


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scenes", nargs="+", choices=MOST_SECONDS, default=list(MOST_SECONDS))
    parser.add_argument(
        "--methods", nargs="+", choices=PUBLISHED_METHODS, default=PUBLISHED_METHODS
    )
    parser.add_argument("--draws", type=int, default=hv.Settings.draws)
    sys.exit(main(**vars(parser.parse_args())))
