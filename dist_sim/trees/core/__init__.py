"""What all trees share: codes, tallies, split search, structure, routing and pruning."""
