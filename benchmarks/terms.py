"""What each term of the default method is worth: switched off, on a section that needs it."""

import argparse
from dataclasses import replace
from unittest.mock import patch

import numpy as np
import scenes
import torch
from accuracy import coverages

import napari_hvgfgl as hv
from napari_hvgfgl.model.default import ion, noise, scale, scan_lines, section, shared, vote
from napari_hvgfgl.runtime.progress import finish


def at_once(outcome):
    """A stand-in for a job that is a generator."""

    def steps(*given):
        yield from ()
        return outcome(*given)

    return steps


def no_texture(self, *given, denoised=shared.Factors.denoised):
    images = denoised(self, *given)
    loadings, smooth, _ = given
    mean = self.anatomy - loadings[..., None] * smooth[:, None]
    return replace(images, mean=mean, texture_variance=0 * mean)


def no_sway(guides, signs, sway=scale.Guides.sway):
    return 0 * finish(sway(guides, signs))


def no_vote(domain, images, *given):
    return images.new_zeros(section.DRAWS, len(images))


def no_unit(survey):
    return np.zeros(len(survey.total), np.float32)


def no_gains(self, g, w):
    return torch.zeros_like(g), torch.zeros_like(g[:, :1])


SCENES = scenes.SCENES | {
    "the paper's": hv.simulate.paper,
    "six ions": lambda seed: scenes.section(seed, molecules=6, changing=0.15),
}
# The scene, then where the term lives and what takes its place.
TERMS = {
    "shared images": ("ordinary", shared.Shared, "images_for", lambda s, _: s.whole.none(s.domain)),
    "leaving the ion out of them": ("ordinary", shared.Shared, "images_for", lambda s, _: s.whole),
    "their texture": ("grain", shared.Factors, "denoised", no_texture),
    "line gains": ("stripes", scan_lines.ScanLines, "gains", no_gains),
    "pixel unit": ("normalised", section, "log_pixel_unit", at_once(no_unit)),
    "each ion's own noise": ("soft limit", noise.NoiseFit, "learn", lambda fit, *_: fit),
    "refining the scale": ("the paper's", scale.Guides, "fit_scale", at_once(lambda _: None)),
    "the vote on borders": ("most ions change", section, "vote_on_borders", no_vote),
    "families in the vote": ("families", vote, "KINSHIP", 0),
    "trials from own values": ("nothing shared", ion, "FROM_OWN_VALUES", (3.0, 3.0)),
    "the start for lone pixels": ("the paper's", ion, "with_own_values", lambda *given: given[-1]),
    "variance: each guide's sway": ("six ions", scale.Guides, "sway", at_once(no_sway)),
    "variance: borders": ("nothing shared", ion, "BORDER_DOUBT", (0, 0)),
    "variance: under the limit": ("soft limit", ion, "HIDDEN_DOUBT", (0, 0)),
}


def figures(name, seeds):
    rows = []
    for scene in map(SCENES[name], seeds):
        result = hv.fit(scene.images)
        rows.append([scenes.rmse(result.median, scene), *coverages(result, scene)[1:3]])
    return np.mean(rows, 0)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=3)
    seeds = range(100, 100 + parser.parse_args().seeds)
    whole = {name: figures(name, seeds) for name in {name for name, *_ in TERMS.values()}}
    print("| Without | Section | Error | Weak ion covered | Borders covered |")
    print("|---" * 5 + "|")
    for term, (name, *stand_in) in TERMS.items():
        with patch.object(*stand_in):
            pairs = zip(whole[name], figures(name, seeds), (3, 2, 2), strict=True)
        cells = (f"{on:.{digits}f} → {off:.{digits}f}" for on, off, digits in pairs)
        print(f"| {term} | {name} | {' | '.join(cells)} |", flush=True)
