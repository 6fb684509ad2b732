"""Many runs, compared. A `plan` lists them, `workers` make them, and a `ledger` keeps them.
`repeat` writes the file that makes them again.

May import `launcher` and all below it.
"""
