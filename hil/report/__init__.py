"""What a run did, in figures, files and pictures."""
