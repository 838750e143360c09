"""Answers for people who sell and run contracts: what can be sold, and why one falls short."""
