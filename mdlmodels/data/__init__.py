"""Users' tables as checked samples: formulas, columns, weights and units of observation."""
