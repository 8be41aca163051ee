"""The paper's three methods, by ADVI. `elbo` maps the modules onto its Algorithm 1."""

from napari_hvgfgl.model.paper.fit import Outcome, fit_published, memory_needed

__all__ = ["Outcome", "fit_published", "memory_needed"]
