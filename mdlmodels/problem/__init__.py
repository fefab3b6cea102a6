"""The frozen problem, its batches and its geometry; and the kernels that are made of problems."""
