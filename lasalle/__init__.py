"""An options exchange that you run yourself."""
