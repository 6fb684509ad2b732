"""The one reader of tables.

table       any file as a header and rows; `containers` has the files that are not text
dialect     how text is laid out; `first_row` tells whether it has a header at all
header      which column has which role; each kind of data names the roles that it needs
rows        cells, which `numerals` and `times` read; `bulk` takes many plain rows at once
"""

from agentd.inputs.tables.first_row import Rule, is_word
from agentd.inputs.tables.header import Header, RoleChoices
from agentd.inputs.tables.numerals import is_measurement, is_number
from agentd.inputs.tables.rows import Row
from agentd.inputs.tables.table import Table, open_table
from agentd.inputs.tables.times import EPOCH_SECONDS, Clock, is_date

__all__ = ["EPOCH_SECONDS", "Clock", "Header", "RoleChoices", "Row", "Rule", "Table", "open_table"]
__all__ += ["is_date", "is_measurement", "is_number", "is_word"]
