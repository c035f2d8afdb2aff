"""The contract with the aggregator."""
