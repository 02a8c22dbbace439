"""One drop as SimPy processes: sweeps, search, tracking, handover, scheduling."""
