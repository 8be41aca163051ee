"""How long jobs run: progress, devices, threads, memory and safe writing."""
