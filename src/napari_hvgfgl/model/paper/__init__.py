"""The paper's three methods, by ADVI.

`fit` is the top level. `elbo` and `likelihood` define the objective in torch, and map it onto the
paper's Algorithm 1. `autograd` climbs it on a GPU, and `compiled` on the CPU.
"""
