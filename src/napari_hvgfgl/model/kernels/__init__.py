"""The graph of pixels and its linear system, in torch and as fused loops for the CPU."""
