"""NREL's OCHRE as a home. It runs in an environment and a process of its own."""
