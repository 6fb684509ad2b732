"""The `caching` workload. It may import the files of `workloads`, but no other workload.

`workload` loads a `network` and its `demand`, and `caches` makes an instance of them. A local
protocol gets a cache's terms from `known`, or from a `stream` with its `arrivals`, its `sizes` and
the `pool` of its partners. Live input comes from a `growing_log`, which feeds a stream or
`live_demand`. `queries` withholds personal URLs. `playback` judges replays beside `policies`.
"""
