"""The closed loop over a recorded log: forecast, replan, pace, serve and score."""
