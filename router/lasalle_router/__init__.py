"""The way in: log-on, routing to the books, the feed and the FIX gateway."""
