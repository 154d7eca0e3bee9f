"""Exact methods for any model: the MILP, on HiGHS or PuLP, and enumeration."""
