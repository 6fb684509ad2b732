"""One field of readings, and the tables that tools make of it."""

from datetime import UTC, datetime

import numpy as np

from agentd.workloads.sensing.workload import Sensing
from tests.exports import saved

FIELD = (20 + np.random.default_rng(3).normal(size=(12, 3))).round(1)
SECONDS = [1_710_000_000 + 3600 * n for n in range(12)]


def wide(header, row):
    lines = (
        row.format(*values, n=n, m=n + 1, t=t, d=datetime.fromtimestamp(t, UTC))
        for n, (t, values) in enumerate(zip(SECONDS, FIELD, strict=True))
    )
    return "\n".join([header, *lines]) + "\n"


def long(header, *rows):
    lines = (
        row.format(
            s=s,
            x=FIELD[n, k],
            y=round(90 - 2 * FIELD[n, k], 1),
            k=k,
            t=t,
            d=datetime.fromtimestamp(t, UTC),
        )
        for row in rows
        for k, s in enumerate("abc")
        for n, t in enumerate(SECONDS)
    )
    return "\n".join([header, *lines]) + "\n"


def readings(text, **keys):
    return saved(Sensing, "readings", text, **keys).calibrate(1).readings


INFLUX = (
    "#group,false,true,false,false,true,true\n#datatype,string,long,dateTime,double,string,string"
)
INFLUX += "\n#default,_result,,,,,\n,result,table,_time,_value,_field,room"
TEMPERATURE, HUMIDITY = (
    f",,{{k}},{{d:%FT%TZ}},{x},{{s}}" for x in ("{x},temperature", "{y},humidity")
)
OPENAQ = "location_id,location_name,parameter,value,unit,datetimeUtc,datetimeLocal,latitude"
NOAA = long(
    "date,datatype,station,attributes,value",
    '{d:%FT%T},TMAX,{s},",,7,",{x}',
    '{d:%FT%T},PRCP,{s},",,7,",{y}',
)
GHCN = long("", "{s},{d:%Y%m%d%H%M},TMAX,{x},,,7,", "{s},{d:%Y%m%d%H%M},PRCP,{y},,,7,")
BY_NUMBER = {"sensor_column": 1, "time_column": 2, "value_column": "4", "where": {"3": "TMAX"}}
ROW, NDBC = "{0},{1},{2}", "{d:%Y %m %d %H %M} {0} {1} {2}"
TOA5 = '''"TOA5","plot","CR300","1","Std","CPU:a","7","Hourly"
"TIMESTAMP","RECORD","a","b","c","a_TMx"
"TS","RN","Deg C","Deg C","Deg C",""
"","","Avg","Avg","Avg","TMx"'''
