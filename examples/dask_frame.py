"""Net quantity by product, over a Dask DataFrame on two worker processes. Needs the dask extra."""

import dask.dataframe
import numpy as np
import pandas
from dask.distributed import Client, LocalCluster

import streamsketch.dask
from streamsketch import HeavyHitterSketch


def main() -> None:
    random = np.random.default_rng(0)
    products = [f"product {number}" for number in random.zipf(1.4, 200_000)]
    orders = pandas.DataFrame({"product": products, "quantity": random.integers(-1, 4, 200_000)})
    template = HeavyHitterSketch(k=10, key_type=str)

    cluster = LocalCluster(n_workers=2, host="127.0.0.1", dashboard_address=None)
    with cluster, Client(cluster):
        frame = dask.dataframe.from_pandas(orders, npartitions=8)
        sketch = streamsketch.dask.sketch(template, frame, key="product", delta="quantity")

    top = sketch.top_k(3)
    print(top)
    assert list(top) == list(orders.groupby("product")["quantity"].sum().nlargest(3).index)


if __name__ == "__main__":
    main()
