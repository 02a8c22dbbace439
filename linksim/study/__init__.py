"""Many drops: workers, storage, statistics, sweeps and codebook design."""
