"""Complex and stock-option orders (Rule 6.53C)."""
