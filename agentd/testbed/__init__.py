"""Agents on other machines, from the operator's side. It may import `daemon`.

control     asking running agents, through their control sockets and `ports`
ssh         asking their hosts, each over one `connection`, where `host/` does the work
operators   who has the hosts, and reserving or taking them
deploy      a launch as a `wheel`, and a `bundle` of files for each host
census      what the hosts run, by their `ledger` of `rosters`
change      the `difference` between the two, which a `rollout` then takes away
identity    which run that is; `deployed` keeps its overrides for later commands
faults      rules for the hosts' timers, and what each asks of a kernel
wait, stop  the end of a run
collect     gathering its events, or with a `feed` following them
doctor      whether all this can work, and which links carry no datagrams
"""
