"""The course of a run, the same for real processes and simulated agents. May import `agent`.

The director starts agents, kills and pauses them on schedule, reads their events, and stops them
when they have finished. It tells them when to begin, and nothing else.
"""
