"""From trades to the terms that SA-CCR asks of them."""
