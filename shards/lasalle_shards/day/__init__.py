"""A class's trading day: the opening, halts, closing rotations, the end of the day and clearing."""
