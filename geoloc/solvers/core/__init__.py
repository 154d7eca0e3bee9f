"""What the solvers share: the incumbent, the tree, the Lagrangian bound, costs and HiGHS."""
