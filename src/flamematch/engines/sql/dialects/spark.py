"""Spark SQL. A temporary table is a view of a checkpoint, which keeps a long search's plans short.

A Spark Connect client can drop its views but not their stored blocks, which the server frees at its next garbage
collection (`spark.cleaner.periodicGC.interval`, 30 minutes by default).
"""

import re
import threading
import warnings
from collections.abc import Callable, Sequence
from functools import partial, reduce
from itertools import accumulate
from typing import Any, ClassVar

import pandas as pd
import pyarrow as pa
from pyspark.errors import PySparkException
from pyspark.sql import DataFrame, SparkSession, types
from pyspark.sql.pandas.types import from_arrow_schema

from flamematch.engines.sql.database import Database, Family, StoredColumn, StoredTable
from flamematch.engines.sql.dialects.sender import Sender, T
from flamematch.engines.sql.dialects.spark_executors import python_failure, self_contained_task
from flamematch.engines.sql.uploads import signed
from flamematch.errors import DatabaseError

try:
    from py4j.protocol import Py4JError
except ImportError:  # a client for Spark Connect alone has no JVM to talk to
    Py4JError = PySparkException

_MAX_PIECES = 32  # of a table that grows, before they are joined into one
_ROW_BITS = 33  # monotonically_increasing_id has the partition's number above these
_PYTHON_FAILED = "Python failed on Spark's executors"
_EPOCH = "TIMESTAMP_NTZ '1970-01-01 00:00:00'"
_FAMILIES: dict[Any, Family] = {
    types.IntegralType: "integer",
    types.DecimalType: "decimal",
    types.FractionalType: "float",
    types.BooleanType: "boolean",
    (types.DateType, types.TimestampNTZType): "date",
    types.DayTimeIntervalType: "duration",
    (types.ArrayType, types.MapType, types.StructType, types.VariantType, types.UserDefinedType): "nested",
}


class Spark(Database):
    name = "spark"
    title = "Spark"
    failures = (PySparkException, Py4JError, ConnectionError)
    double = "DOUBLE"
    exact_text = "(CAST({0} AS STRING) COLLATE UTF8_BINARY)"
    microseconds: ClassVar[dict[Family, str]] = {
        "date": f"timestampdiff(MICROSECOND, {_EPOCH}, CAST({{0}} AS TIMESTAMP_NTZ))",
        "duration": f"timestampdiff(MICROSECOND, {_EPOCH}, {_EPOCH} + {{0}})",
    }
    text_number = "CAST(conv(substr(md5({0}), 1, 15), 16, 10) AS BIGINT)"
    quotient = "({0} DIV {1})"
    each_of = "explode(array({0}))"
    cheap_rows = 5_000_000
    digests_any_type = False

    def __init__(self, session: SparkSession) -> None:
        super().__init__()
        self._session = session
        self._checkpoints: dict[str, list[DataFrame]] = {}
        self._owners: dict[str, SparkSession] = {}  # a DataFrame's view is in the DataFrame's session
        with self._explaining():
            self._groups_by_ordinal = (
                str(session.conf.get("spark.sql.groupByOrdinal", "true")).lower() == "true"
            )
        # Spark Connect has no context, and tags its operations through the session.
        context = getattr(session, "sparkContext", None)
        self._add_tag = session.addTag if context is None else context.addJobTag
        cancel = session.interruptTag if context is None else context.cancelJobsWithTag
        self._sender = Sender(partial(cancel, self._prefix))

    def _job(self, work: Callable[[], T]) -> T:
        """Do work that starts a job, under a tag by which Ctrl-C can cancel it."""

        def tagged() -> T:
            self._add_tag(self._prefix)  # for the sender's thread only
            # Spark Connect gives a checkpoint to the thread's active session, or else to the first ever made.
            if isinstance(active := getattr(type(self._session), "_active_session", None), threading.local):
                active.session = self._session
            return work()

        with self._explaining():
            return self._sender.run(tagged)

    def _disconnect(self) -> None:
        self._sender.close()

    def _plan(self, query: str) -> DataFrame:
        if not self._groups_by_ordinal:
            query = re.sub(r"GROUP BY 1(, \d+)*\b", "GROUP BY ALL", query)
        text, values = self._with_values(query, ":p{}".format)
        return self._session.sql(text, {f"p{n}": value for n, value in enumerate(values, 1)} or None)

    def run(self, statement: str) -> list[tuple[Any, ...]]:
        return list(map(tuple, self._job(lambda: self._plan(statement).collect())))

    def frame(self, query: str) -> pd.DataFrame:
        return self._job(lambda: self._plan(query).toArrow()).to_pandas(integer_object_nulls=True)

    def find_table(self, parts: Sequence[str]) -> StoredTable | None:
        table = self.qualified(parts)
        with self._explaining():
            return (
                self.adopt(self._session.table(table)) if self._session.catalog.tableExists(table) else None
            )

    def adopt(self, source: Any) -> StoredTable | None:
        if not isinstance(source, DataFrame):
            return None
        view = self._new_name("source")
        selectors = [f"c{i}" for i in range(len(source.columns))]
        with self._explaining():
            # Dropping a view uncaches every DataFrame that has the same rows, so this one has a column more.
            self._owners[view] = source.sparkSession
            source.toDF(*selectors).selectExpr("*", f"'{view}' AS run").createTempView(view)
            return StoredTable(view, list(map(_describe, source.schema.fields)), selectors)

    def digest(self, expressions: Sequence[str]) -> str:
        values = ", ".join(f"CAST({x} IS NULL AS INTEGER), {x}" for x in expressions)  # a NULL is skipped
        return f"shiftrightunsigned(xxhash64({values}), 32)"

    def upload(self, batches: pa.RecordBatchReader | pa.Table) -> str:
        table = self._new_name("upload")
        with self._explaining():
            for part in [batches] if isinstance(batches, pa.Table) else map(pa.table, batches):
                self._store(table, self._sent(part))
            if table not in self._checkpoints:
                self._store(table, self._sent(batches.schema.empty_table()))
        return table

    def _sent(self, rows: pa.Table) -> DataFrame:
        schema = signed(rows.schema)
        # Spark Connect infers no types without a row.
        data = rows.cast(schema) if len(rows) else []
        return self._session.createDataFrame(data, from_arrow_schema(schema))

    def create(self, purpose: str, query: str) -> str:
        table = self._new_name(purpose)
        self.append(table, query)
        return table

    def create_numbered(self, purpose: str, query: str, order: str, column: str) -> str:
        """Number the rows partition by partition: a window over the whole table would send them to one executor."""
        table = self.create(
            purpose, f"SELECT *, monotonically_increasing_id() AS serial FROM ({query} ORDER BY {order}) AS q"
        )
        part = f"shiftright(serial, {_ROW_BITS})"  # Spark cannot parse >> after array(...)
        sizes = dict(self.run(f"SELECT {part}, count(*) FROM {table} GROUP BY 1"))
        starts = accumulate((sizes.get(n, 0) for n in range(max(sizes, default=0))), initial=0)
        start = f"array({', '.join(f'{n}L' for n in starts)})[CAST({part} AS INTEGER)]"
        with self._explaining():
            numbered = self._checkpoints[table][0].selectExpr(
                "*", f"{start} + (serial & {2**_ROW_BITS - 1}) AS {column}"
            )
            numbered.drop("serial").createOrReplaceTempView(table)
        return table

    def mapped(self, query: str, function: Callable[[pd.DataFrame], pd.DataFrame], schema: pa.Schema) -> str:
        """Map on the executors or, with a warning that names the cause, here if their Python cannot."""
        stored = signed(schema)
        task = self_contained_task(function, stored)
        table = self._new_name("mapped")
        try:
            with self._explaining():
                self._store(table, self._plan(query).mapInArrow(task, from_arrow_schema(stored)))
            return table
        except DatabaseError as error:
            if not str(error).startswith(_PYTHON_FAILED):
                raise
            warnings.warn(
                f"{error} So the rows are scored in this process, which is slower. To score them on the "
                "executors, give them this version of Python and the packages that flamematch depends on.",
                stacklevel=1,
            )
        self.drop(table)
        return super().mapped(query, function, stored)

    def append(self, table: str, query: str) -> None:
        with self._explaining():
            self._store(table, self._plan(query))

    def _store(self, table: str, rows: DataFrame) -> None:
        pieces = self._checkpoints.setdefault(table, [])
        self._checkpoint(rows, pieces)
        whole = reduce(lambda first, second: first.union(second), pieces)
        if len(pieces) > _MAX_PIECES:
            self._checkpoint(whole.hint("rebalance"), pieces)
            whole = pieces[-1]
            _release(pieces[:-1])
            del pieces[:-1]
        whole.createOrReplaceTempView(table)

    def _checkpoint(self, rows: DataFrame, pieces: list[DataFrame]) -> None:
        """Listed before it is filled, where Spark allows, so that a job that fails leaves no blocks."""

        def fill() -> None:
            is_classic = "_jdf" in vars(rows)
            pieces.append(rows.localCheckpoint(eager=not is_classic))
            if is_classic:
                _blocks(pieces[-1]).count()

        self._job(fill)

    def _remove(self, table: str) -> None:
        with self._explaining():
            self._owners.get(table, self._session).catalog.dropTempView(table)
            _release(self._checkpoints.get(table, []))
        self._owners.pop(table, None)
        self._checkpoints.pop(table, None)

    def _explain(self, error: Exception) -> str:
        if cause := python_failure(str(error)):
            return f"{_PYTHON_FAILED} ({cause})."
        return super()._explain(error)

    def write_table(self, query: str, names: Sequence[str], parts: Sequence[str]) -> None:
        table = self.qualified(parts)
        self._job(lambda: self._plan(query).toDF(*names).write.mode("error").saveAsTable(table))

    def quote(self, name: str) -> str:
        super().quote(name)
        return "`" + name.replace("`", "``") + "`"


def _release(checkpoints: Sequence[DataFrame]) -> None:
    """PySpark has no call for this. Spark Connect, which has no `_jdf`, frees them when Python lets go."""
    for checkpoint in checkpoints:
        if "_jdf" in vars(checkpoint):
            _blocks(checkpoint).unpersist(False)


def _blocks(checkpoint: DataFrame) -> Any:
    return checkpoint._jdf.queryExecution().analyzed().rdd()


def _describe(field: types.StructField) -> StoredColumn:
    type_ = field.dataType
    if isinstance(type_, types.TimestampType):  # an instant, whatever the session's time zone
        return StoredColumn(field.name, "date", template="unix_micros({0})")
    if isinstance(type_, types.DecimalType) and type_.scale == 0:
        return StoredColumn(field.name, "long")
    families = (family for kinds, family in _FAMILIES.items() if isinstance(type_, kinds))
    return StoredColumn(field.name, next(families, "text"), is_single=isinstance(type_, types.FloatType))
