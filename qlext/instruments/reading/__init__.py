"""Reading QuantLib instruments into positions."""
