"""Weights and nothing else."""
