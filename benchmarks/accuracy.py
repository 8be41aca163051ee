"""Error and coverage of the default method, on simulated sections whose truth is known."""

import argparse

import numpy as np
from scenes import SCENES, recipes, rmse
from scipy.ndimage import maximum_filter, minimum_filter

import napari_hvgfgl as hv

BORDER = 1.3  # the fold range of the truth among a pixel and its neighbours
FAINT = 0.5  # of the pixels detected


def coverages(result, scene):
    """Of the 90% intervals: in all, in the tenth-worst ion, on borders, and in faint ions."""
    mask, (low, high) = scene.images.mask, result.interval(0.9)
    covered = ((low <= scene.truth) & (scene.truth <= high))[:, mask]
    top = maximum_filter(np.nan_to_num(scene.truth), (1, 3, 3))
    border = (top > BORDER * minimum_filter(np.where(mask, scene.truth, np.inf), (1, 3, 3)))[
        :, mask
    ]
    seen = result.diagnostics.detected > 0
    by_ion, faint = covered.mean(1), seen & (result.diagnostics.detected < FAINT)
    return (
        by_ion[seen].mean(),
        np.quantile(by_ion[seen], 0.1),
        covered[seen][border[seen]].mean() if border.any() else np.nan,
        by_ion[faint].mean() if faint.any() else np.nan,
    )


def figures(scene):
    result = hv.fit(scene.images)
    best = min(rmse(picture, scene) for picture in recipes(scene.images))
    return rmse(result.tic, scene), best, rmse(result.median, scene), *coverages(result, scene)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=3)
    seeds = range(100, 100 + parser.parse_args().seeds)
    print("| Section | TIC | Best recipe | Our error | Covered | Weak ion | Borders | Faint ions |")
    print("|---" * 8 + "|")
    for name, make in SCENES.items():
        means = np.ma.masked_invalid([figures(make(seed)) for seed in seeds]).mean(0)
        cells = [f"{error:.3f}" for error in means[:3]]
        cells += ["none" if share is np.ma.masked else f"{share:.2f}" for share in means[3:]]
        print(f"| {name} | {' | '.join(cells)} |", flush=True)
