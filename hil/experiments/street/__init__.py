"""Many homes side by side, each beside its references, and one report of them all."""
