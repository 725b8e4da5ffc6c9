"""The sweep on a dense table, which keeps every state."""
