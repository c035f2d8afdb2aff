"""What a running site shows of itself."""
