"""One finite outcome from each subject, who has parameters of its own."""
