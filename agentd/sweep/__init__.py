"""Many runs, compared. A `plan` lists them, `workers` make them, and a `ledger` keeps them.

May import `api` and all below it.
"""
