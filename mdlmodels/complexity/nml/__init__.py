"""The Shtarkov sum or integral itself."""
