"""Rays times beams: received power."""
