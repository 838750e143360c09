"""Replays of real and generated logs: the closed loop against its targets."""
