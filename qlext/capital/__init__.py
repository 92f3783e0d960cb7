"""Basel's capital for counterparty credit risk, and its cost."""
