"""Where and how a fit runs: devices, threads and memory."""
