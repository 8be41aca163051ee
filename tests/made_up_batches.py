"""What the tests of batches share."""

import numpy as np
from made_up import write_csv

import napari_hvgfgl as hv
from napari_hvgfgl.batch.run import batch_steps

MZ = (104.1, 146.05, 215.03, 303.23, 426.02, 885.55)
WHOLE = hv.StudySettings(tissue="all")


def intensities(seed, shape=(8, 9)):
    return np.random.default_rng(seed).gamma(20, 50, (len(MZ), *shape))


def write_section(values, path):
    return write_csv(hv.IonImages(values, mz=MZ), path, list(map(str, MZ)))


def run(tasks, settings=WHOLE, force=False, scheduler=None, watch=None):
    return hv.finish(batch_steps(tasks, settings, scheduler, force), watch)


def statuses(*arguments, **keywords):
    return [outcome.status for outcome in run(*arguments, **keywords)]
