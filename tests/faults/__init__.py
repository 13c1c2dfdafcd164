"""The fault simulator, and the trials of real processes."""
