"""Which of a circuit's noise causes a decoder's failures."""
