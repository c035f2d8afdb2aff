"""What a site keeps on disk, and how it takes that up again."""
