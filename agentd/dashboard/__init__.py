"""Showing a run. May import `testbed` and `results`.

recording   a run's result and events, with the series that are drawn
comparison  several runs, labelled by their `differences`
publish     `agentd report`: a `page/` that draws the `network`, the `value` with its `marks` and
            the workload, or the `overlay` of a comparison
sources     `agentd watch`: follows a run, for a `terminal` or a `web` page
"""
