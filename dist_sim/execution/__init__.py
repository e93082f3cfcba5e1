"""Running a study on Ray. No other package knows Ray."""
