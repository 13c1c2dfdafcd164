"""CBSX: the stock books, their reservations, and the process that runs them."""
