"""The other parties to the contract."""
