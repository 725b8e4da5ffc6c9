"""By how much the best error of another logical class is heavier."""
