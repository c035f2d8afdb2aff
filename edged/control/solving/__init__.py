"""Solvers, and the sparse programs that they are given."""
