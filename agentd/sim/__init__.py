"""The same agents in one process, in virtual time. May import `director`.

One seed gives one run, byte for byte. Frames go through the real codec.
"""
