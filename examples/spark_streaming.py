"""Each shop's best sellers, net of returns, in a Spark stream that is stopped and restarted.

The state of each shop is a TopKSketch, which Spark checkpoints. Needs the spark extra, and Java.
"""

import os
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas
from pyspark.sql import SparkSession

from streamsketch import TopKSketch

ORDERS = 50_000
SETTINGS = {
    "spark.master": "local[2]",
    "spark.driver.host": "127.0.0.1",
    "spark.ui.enabled": "false",
    "spark.ui.showConsoleProgress": "false",
    "spark.sql.shuffle.partitions": "2",
}


def generate(day):
    random = np.random.default_rng(day)
    return pandas.DataFrame(
        {
            "shop": random.choice(["north", "south"], ORDERS),
            "product": random.zipf(1.4, ORDERS) % 1000,
            "quantity": random.integers(-1, 4, ORDERS),
        }
    )


def count(key, batches, state):
    sketch = TopKSketch.from_bytes(state.get[0]) if state.exists else TopKSketch(3)
    for orders in batches:
        sketch.update_many(orders["product"], orders["quantity"])
    state.update((sketch.to_bytes(),))
    top = sketch.top_k()
    yield pandas.DataFrame({"shop": key[0], "product": list(top), "sold": list(top.values())})


def catch_up(spark, folder):
    """Start a query from the checkpoint, read the files that are new, and stop."""
    rows = []
    query = (
        spark.readStream.schema("shop string, product long, quantity long")
        .parquet(str(folder / "orders"))
        .groupBy("shop")
        .applyInPandasWithState(
            count, "shop string, product long, sold long", "sketch binary", "update", "NoTimeout"
        )
        .writeStream.outputMode("update")
        .foreachBatch(lambda batch, _: rows.extend(batch.collect()))
        .option("checkpointLocation", str(folder / "checkpoint"))
        .trigger(availableNow=True)
        .start()
    )
    query.awaitTermination()
    read = sum(progress["numInputRows"] for progress in query.recentProgress)
    return read, {(shop, product): sold for shop, product, sold in rows}


os.environ["PYSPARK_PYTHON"] = sys.executable  # The executors need this environment too.
os.environ["SPARK_LOCAL_IP"] = "127.0.0.1"
session = SparkSession.builder.config(map=SETTINGS).getOrCreate()

with tempfile.TemporaryDirectory() as temporary, session as spark:
    inbox = Path(temporary, "orders")
    inbox.mkdir()
    for day in (1, 2):
        generate(day).to_parquet(inbox / f"{day}.parquet")
        read, best = catch_up(spark, inbox.parent)
        print(f"day {day}: read {read:,} orders; best so far: {best}")

        # The second query reads its own day alone, so the first comes from the checkpoint.
        assert read == ORDERS
        exact = pandas.read_parquet(inbox).groupby(["shop", "product"])["quantity"].sum()
        assert best == exact.sort_values().groupby("shop").tail(3).to_dict()
