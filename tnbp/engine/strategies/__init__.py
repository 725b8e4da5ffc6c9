"""The ways to answer a query on a network, a file for each. `auto` chooses among them."""
