"""The format of saved files, and the migration of earlier ones."""
