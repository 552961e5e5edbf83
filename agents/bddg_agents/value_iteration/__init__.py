"""The agent that plays a table of values, where a turn radius or inertia leaves no formula."""
