"""The auctions of simple orders (SAL, HAL, AIM), N-second groups, and what all auctions share."""
