"""The methods of a fit. Each joins filters and optimisers, and owns its part of a checkpoint."""
