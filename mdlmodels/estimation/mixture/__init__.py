"""The search and the objective of a mixture."""
