"""One shot, seen: what fired, what the decoder chose, and what would have been right."""
