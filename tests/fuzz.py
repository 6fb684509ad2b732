"""Fuzz one parser with atheris. Only `InputError` may come out, within caps on time and memory.

`python -m tests.fuzz` lists the parsers, and `python -m tests.fuzz NAME [libFuzzer's flags]` runs
one. The first byte of an input chooses among its keys.
"""

import contextlib
import sys
import tempfile
import warnings
from pathlib import Path

import atheris

with atheris.instrument_imports(include=["agentd"]):
    from agentd.config.generators import load_topology
    from agentd.errors import InputError
    from agentd.inputs import covariance, flows, lists, maps
    from agentd.inputs.detections import read_detections
    from agentd.inputs.link_traces import read_link_trace
    from agentd.inputs.options import Options
    from agentd.inputs.pairs.files import read_pairs
    from agentd.inputs.readings.files import read_readings
    from agentd.inputs.readings.growing import GrowingReadings, follow_readings
    from agentd.inputs.readings.layout import Own
    from agentd.inputs.readings.samples import Cleaning
    from agentd.inputs.requests.files import RequestFile
    from agentd.inputs.states import follow_states

CAPS = "-timeout=10", "-rss_limit_mb=1500", "-max_len=2000"
KEYS = (
    *(Options(), Options(), Options(), Options({"time": 1}), Options({"value": 2, "file": 2})),
    *(Options(columns=[1, 2]), Options(where={"1": [1, "a"]}), Options(missing=["x", 9])),
    *(Options(skip=1), Options(decimal=",", separator=";"), Options(header=False)),
    *(Options(time_format="%d.%m.%y"), Options(time_format="days"), Options({"size": "size"})),
)


def drained(follower, poll):
    while follower.is_behind:
        poll(lambda _: None)


def growing(path, keys):
    file = follow_readings(path, Cleaning(keys), Own(("a", "b"), is_listed=keys.skip is None))
    readings = GrowingReadings(path, Cleaning(keys), "ab")
    drained(file, lambda complain: readings.add(file.poll(complain), complain))
    readings.require_gaps()


def followed(path, keys):
    drained(follower := RequestFile(path, keys).follower(reads_rotated=False), follower.poll)


def topology(prefix=""):
    return lambda path, _: load_topology(f"{prefix}{path}", Path(), 1, None, "topology")


ROWS = "".join(f"2024-03-{n:02} 10:00,{n % 5}.5,{n % 3}\n" for n in range(1, 15))
PARSERS = {
    "readings": (
        [
            lambda path, keys: read_readings(path, Cleaning(keys)),
            lambda path, keys: read_readings(path, Cleaning(keys, bin=1e6, fill="hold")),
            lambda path, keys: read_readings(path, Cleaning(keys), Own(("a",), is_listed=False)),
            growing,
        ],
        f"time,a,b\n{ROWS}",
        "Title\n\ndate;time;sensor;value;unit\n13/02/24;1:30 PM;a;1,5;C\n14/02/24;13:30;b;-999;C\n",
        "entity_id,state,last_changed,x\na,1,2024-01-01T00:00Z\nb,on,2024-01-02,1\n",
        "#YY MM DD hh mm t id\n#yr mo dy hr mn C -\n2024 05 14 00 00 1.0 1\n2024 05 14 00 10 2 2\n",
        "2004-03-04 00:00:26.98 1 01 0.5 35.8  2.6\n",
    ),
    "link-traces": (
        [lambda path, _: read_link_trace(path, {"a": 0, "b": 1}, frozenset([(0, 1), (1, 0)]))],
        "time,src,dst,pdr\n0,a,b,0.5\n1.5,b,a,1\n",
        '{"node_count": 2}\ndatetime,src,dst,channel,pdr\n2018-01-11T16:32:22.0,a,b,11,0.6\n',
    ),
    "tables": (
        [
            lambda path, keys: read_pairs(path, None, "distance", keys).rows(),
            lambda path, keys: read_pairs(path, ("a", "b"), "benefit", keys).rows(),
            covariance.read_covariance,
            lambda path, _: lists.read_weights(path, "client"),
            lambda path, keys: read_detections(path, keys, None),
            lambda path, _: lists.read_catalogue(path, "site"),
            lambda path, _: lists.read_names(path, "client", "site"),
        ],
        ',a,b\na,2,1\nb,1,"2.5"\n',
        "owner,choice,target,probability\na,left,x,0.5\nb,up,,\n",
        "client,site,distance,weight\nc,a,1,2\nd,b,1e3,1\n",
        "client\tid\ta\tremark\nc\t1\t9999\tx\nd\t2\t1 234,5\ty\n",
    ),
    "requests": (
        [lambda path, keys: RequestFile(path, keys, {"a"}, needs_times=True).read(), followed],
        "time,user,file,count,size\n1700000000,a,/x,2,7\n",
        'h:80 10.0.0.1 - - [14/Mar/2024:09:00:00 +0000] "GET /a HTTP/1.1" 200 9\n',
        '{"ts": 1, "request": {"uri": "/a", "method": "GET"}, "status": 200, "size": 1}\n',
        "#Fields: date time cs-uri-stem cs-uri-query sc-status\n2024-03-14 09:00:00 /a - 200\n",
        "1700000000.000 12 10.0.0.1 TCP_MISS/200 5 GET http://a/b\n",
    ),
    "states": (
        [lambda path, _: drained(file := follow_states(path), file.poll)],
        '{"position": [1, 2.5]}\n\n{"readings": {"a": 1}, "time": 1e9}\n',
    ),
    "edges": (
        [topology(), topology("directed:"), topology("radio:2:")],
        "source,target,pdr\na,b,0\n",
        "3 2\n0 1 5\n1 2 0\n",
        ",a,b\na,0,1\nb,1,0\n",
        "name,lat,lon,z\na,48.1,11.5,1\nb,48.2,11.6,2\n",
        '{"node_count": 2}\nsrc,dst\n0,1\n',
    ),
    "dot": (
        [topology()],
        'strict graph g { a:n -- {b; "c" + "d"} [label=<<b>x</b>>]; subgraph s { e } }',
        'digraph { subgraph cluster_a { a b [peripheries=2] } a -> c [label="TT"] }',
    ),
    "json": (
        [topology()],
        '{"nodes": [{"id": "a"}, {"id": 1}], "links": [{"source": "a", "target": 1, "tq": 0}]}',
        '{"vis": [{"primary": "a", "neighbors": [{"neighbor": "b", "metric": "1"}]}]}',
        '{"primary": "a"}\n{"router": "a", "neighbor": "b", "label": "1"}\n',
        '{"topology": [{"lastHopIP": "a", "destinationIP": "b"}]}',
        "Table: Topology\nDest Last LQ NLQ Cost\na b 1 1 1\n",
    ),
    "xml": (
        [topology()],
        '<graphml><key id="k" attr.name="label"/><graph edgedefault="directed"><node id="a">'
        '<data key="k">x</data></node><edge source="a" target="a"/></graph></graphml>',
        '<?xml version="1.0" encoding="latin1"?><gexf><graph><node id="a"/></graph></gexf>',
        'graph [ node [ id 0 label "a&amp;" ] node [ id 1 ] edge [ source 0 target 1 ] ]',
    ),
    "flows-and-maps": (
        [
            lambda path, _: flows.read_dimacs(path),
            lambda path, _: flows.read_teams(path, path),
            lambda path, _: maps.read_map(path),
        ],
        "p max 3 2\nn 1 s\nn 3 t\na 1 2 5\na 2 3 4.5\n",
        "team,return,without,penalty\na,1,b,2\nb,-1,a,0\n",
        "type octile\nheight 1\nwidth 2\nmap\n.@\n",
    ),
}


def main(name, *flags):
    readers, *samples = PARSERS[name]
    warnings.simplefilter("error")
    with tempfile.TemporaryDirectory() as folder:
        (corpus := Path(folder, "corpus")).mkdir()
        for number, sample in enumerate(samples):
            (corpus / str(number)).write_text(f"\0{sample}")

        def run(data):
            (path := Path(folder, "input")).write_bytes(data[1:])
            for read in readers:
                with contextlib.suppress(InputError):
                    read(path, KEYS[sum(data[:1]) % len(KEYS)])

        atheris.Setup([name, str(corpus), *CAPS, *flags], run)
        atheris.Fuzz()


if __name__ == "__main__":
    main(*sys.argv[1:]) if sys.argv[1:] else print(*PARSERS, sep="\n")
