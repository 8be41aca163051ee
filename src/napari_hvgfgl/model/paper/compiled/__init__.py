"""A step of the paper's methods as compiled loops for the CPU, with gradients written by hand.

`elbo` and `likelihood`, one folder up, define what is computed here, and the tests hold each term
and its gradient to them. A name such as `d_log_rates` is the ELBO's derivative in `log_rates`.
"""
