"""Job files: a market, a model and netting sets, from TOML and tables."""
