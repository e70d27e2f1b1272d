"""The busiest users in a Spark DataFrame, on two local cores. Needs the spark extra, and Java."""

import os
import sys

from pyspark.sql import SparkSession

import streamsketch.spark
from streamsketch import HeavyHitterSketch

os.environ["PYSPARK_PYTHON"] = sys.executable  # The executors need this environment too.
os.environ["SPARK_LOCAL_IP"] = "127.0.0.1"
builder = SparkSession.builder.master("local[2]").config("spark.ui.enabled", "false")

with builder.config("spark.driver.host", "127.0.0.1").getOrCreate() as spark:
    events = spark.range(200_000, numPartitions=4).selectExpr("floor(1 / rand(0)) AS user")
    sketch = streamsketch.spark.sketch(HeavyHitterSketch(k=10), events, key="user")

top = sketch.top_k(3)
print(top)
assert list(top) == [1, 2, 3]
