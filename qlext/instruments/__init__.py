"""Contracts, netting sets, and their reduction to frozen arrays."""
