"""Lagrangian ascent by the volume algorithm. Its knapsacks know that rows are whole."""
