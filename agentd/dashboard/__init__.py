"""Showing a run. May import `testbed` and `results`.

recording  a run's result and events, with the series that are drawn
publish    `agentd report`: a `page/` that draws the `network`, the `value` and the workload
sources    `agentd watch`: follows a run, for a `terminal` or a `web` page
"""
