"""Error-correcting codes cut by links."""
