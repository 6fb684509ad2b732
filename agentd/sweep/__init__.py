"""Many runs, compared. A `plan` lists them, `workers` make them, and a `ledger` keeps them.

May import `launcher` and all below it.
"""
