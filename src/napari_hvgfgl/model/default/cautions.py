"""What a user should know before trusting a result, in their words."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from napari_hvgfgl.data.geometry import Flags, Floats
from napari_hvgfgl.data.posterior import Diagnostics
from napari_hvgfgl.data.settings import DEFAULT_METHOD, FITTED, Settings
from napari_hvgfgl.model.default.graph import WIDEST_GAP
from napari_hvgfgl.model.default.section import SectionFit
from napari_hvgfgl.model.summary import DataSummary

FEW_MOLECULES = 10  # with fewer, two or three that change together can pass for the scale
FAINT_REFERENCE = 0.5  # of the pixels: a reference that is detected in fewer is mostly a guess
EMPTY_SHARE = 0.1  # of the pixels, above which a mask probably includes bare slide
MOST_NAMED = 8  # molecules in one sentence

FEWEST_DETECTIONS = 30  # fewer do not fix the noise and the detection curve
LEAST_MEASURED = 0.04  # of a picture's signal must lie in pixels where the ion was detected
LARGEST_SD = 0.4  # of the log rate: at this, the 90% interval spans a factor of four
FAINT = 2 / 3  # of the pixels: an ion that is detected in fewer must show a clear pattern
# A clear pattern's deviation, over the posterior's and over one value's noise. Shuffled ions stay
# under these.
CLEAR_OVER_POSTERIOR, CLEAR_OVER_NOISE = 2.5, 0.7


def too_little_data(detected: Flags, rate: Floats, log_sd: Floats, noise_sd: Floats) -> Flags:
    """(ion,): which pictures (ion, pixel) cannot be trusted.

    What a faint ion shows rests on its detection curve and on the scale. Shuffled among pixels of
    like gain it still shows a weak pattern, so only a clear one counts.
    """
    mean_sd, pattern_sd = (rate * log_sd).mean(1), rate.std(1)
    is_clear = pattern_sd > np.maximum(CLEAR_OVER_POSTERIOR * mean_sd, CLEAR_OVER_NOISE * noise_sd)
    is_rare = (detected.sum(1) < FEWEST_DETECTIONS) | ((rate * detected).mean(1) < LEAST_MEASURED)
    is_faint = detected.mean(1) < FAINT
    flags: Flags = is_rare | (mean_sd > LARGEST_SD) | (is_faint & ~is_clear)
    return flags


def about_ions(summary: DataSummary, settings: Settings) -> Iterator[str]:
    for name, row in zip(settings.reference, summary.references, strict=True):
        if (share := summary.detected[row]) < FAINT_REFERENCE:
            yield (
                f"The reference {name} is detected in only {share:.0%} of the pixels, and its "
                "errors enter every picture. Choose a stronger one."
            )
    usable = len(summary.usable)
    if usable < FEW_MOLECULES and not settings.reference and settings.normalisation == FITTED:
        other_cures = (
            ", name a reference molecule, or set the normalisation to tic or none"
            if settings.method == DEFAULT_METHOD
            else ""
        )
        yield (
            f"Only {usable} ions inform the pixel scale, so it is partly a guess: a pattern in one "
            f"ion may show, inverted, in the others. Read more ions{other_cures}."
        )


def about_section(section: SectionFit) -> Iterator[str]:
    if section.ambiguous:
        yield (
            "The pixel scale is ambiguous: at some borders so many molecules change that it is "
            "unclear which ones stay level. The intervals are widened there. A reference molecule "
            "that is known to be uniform would settle it."
        )
    if section.pieces_apart:
        yield (
            f"The tissue is in pieces more than {WIDEST_GAP} pixels apart. They are put on one "
            "scale by assuming that most molecules are equally abundant in each. Compare within a "
            "piece, or name a reference molecule."
        )
    if (empty := 1 - section.graph.observed_count / len(section.log_pixel_unit)) > EMPTY_SHARE:
        yield (
            f"{empty:.0%} of the pixels hold none of the common ions, so their values are filled "
            "in from their surroundings. If they are not tissue, leave them out of the mask."
        )
    if not section.converged:
        yield (
            "The pixel scale did not converge, so the pictures may hold gradients that are not "
            "there. Leave out background and matrix peaks, and fit again."
        )


def about_molecules(names: Sequence[str], diagnostics: Diagnostics) -> Iterator[str]:
    rows = list(zip(names, diagnostics.detected > 0, diagnostics.too_little_data, strict=True))
    if unseen := [name for name, seen, _ in rows if not seen]:
        yield f"Never detected in the tissue, so there is no picture: {', '.join(unseen)}."
    if thin := [name for name, seen, little in rows if seen and little]:
        more = f" and {len(thin) - MOST_NAMED:,} more" if len(thin) > MOST_NAMED else ""
        yield f"Too little data for a trustworthy picture: {', '.join(thin[:MOST_NAMED])}{more}."
