"""A process's inputs, kept in order, and the snapshots that spare it most of their replay."""
