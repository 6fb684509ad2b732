"""Many runs, compared. A `plan` lists them, `workers` make them, and a `ledger` keeps them.

It may import `launcher` and all below it.
"""
