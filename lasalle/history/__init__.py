"""What a data folder says has happened: replayed, checked and exported."""
