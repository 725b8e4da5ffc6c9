"""How a semiring's tables are held and multiplied."""
