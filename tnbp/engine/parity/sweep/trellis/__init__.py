"""Planning a dense sweep: the order of the columns, and where each open row lives."""
