"""Contracts: their terms, flights and targeting. Standard library only."""
