"""What a user states, and what follows from it without a run."""
