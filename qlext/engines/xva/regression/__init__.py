"""The future values of a trade that is given by its cash flows alone."""
