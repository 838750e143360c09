"""From traffic to the solver's graph: profiles, segments, a forecast, and nodes cut in time."""
