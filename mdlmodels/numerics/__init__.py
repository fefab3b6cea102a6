"""Arrays only, and no statistics: differences, optimisers, integrators and workers."""
