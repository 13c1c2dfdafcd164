"""What every process shares: messages, prices, the book, the journal and the process loop."""
