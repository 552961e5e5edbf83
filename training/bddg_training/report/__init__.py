"""The HTML report: one file with the shortfalls, their losses and flaws, and a player."""
