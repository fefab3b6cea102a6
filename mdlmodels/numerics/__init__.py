"""Arrays in, arrays out: domains, the batched fitter, Fisher volumes and Shtarkov integrals."""

__all__: list[str] = []
