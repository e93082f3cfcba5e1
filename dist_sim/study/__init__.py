"""The simulation design: populations, sampling, the grid and one trial."""
