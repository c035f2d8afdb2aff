"""The read-only status page, the health check and the metrics."""
