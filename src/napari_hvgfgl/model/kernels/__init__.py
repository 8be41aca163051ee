"""The linear algebra on the lattice of pixels, in torch and as fused loops for the CPU."""
