"""The frozen problem that every engine gets, its batches and its geometry."""
