"""Lagrangian ascent by a primal-dual iteration. It is the quicker where rows may be split."""
