import agentd

result = agentd.simulate("sensing", {"constraint.k": 3})
print(result.status, result.selection, result.value)

launch = {"topology": "ring:4", "workload": {"kind": "caching"}, "protocol": {"name": "greedy"}}
print(agentd.run(launch).bound)
