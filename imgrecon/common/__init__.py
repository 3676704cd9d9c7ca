"""Small helpers that every layer may use: checks, messages, units and threads."""
