"""Showing a run, in `agentd report` and `agentd watch`. It may import `testbed` and `results`.

recording   a run's result and events, with the series that are drawn
comparison  several runs, labelled by the settings in which they differ
figures/    the figures that every run has, and what all figures are drawn with
scenes/     the figure of each workload
page/       the HTML around them, which `publish` writes to files
sources     a run that goes on, shown in a `terminal` or on the `web`
"""
