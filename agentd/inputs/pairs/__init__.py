"""A benefit or a distance for each client and site, from a table in wide or long form."""
