"""The best that any measurement can do."""
