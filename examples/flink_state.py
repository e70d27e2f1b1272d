"""Each region's most frequent errors for each service in the last ten minutes, in a PyFlink job.

The state of each region is a window of groups, which Flink stores by pickling it.
Needs `pip install apache-flink`, and Java.
"""

import os
import sys
from collections import Counter

import numpy as np
from pyflink.common import Configuration, Types
from pyflink.datastream import KeyedProcessFunction, StreamExecutionEnvironment
from pyflink.datastream.state import ValueStateDescriptor

from streamsketch import GroupedSketch, SlidingWindow, TopKSketch

ERRORS, END_OF_TIME = 3000, 2**63 - 1
SETTINGS = {
    "parallelism.default": "1",
    "python.executable": sys.executable,
    "python.execution-mode": "thread",  # Inside the JVM. Worker processes would need open ports.
    "jobmanager.bind-host": "127.0.0.1",
    "taskmanager.bind-host": "127.0.0.1",
    "taskmanager.host": "127.0.0.1",
    "rest.bind-address": "127.0.0.1",
    "rest.address": "127.0.0.1",
    "web.submit.enable": "false",
}


class TopErrors(KeyedProcessFunction):
    def open(self, runtime):
        self.state = runtime.get_state(ValueStateDescriptor("errors", Types.PICKLED_BYTE_ARRAY()))

    def process_element(self, error, context):
        _, service, code, second = error
        window = self.state.value()
        if window is None:
            window = SlidingWindow(GroupedSketch(TopKSketch(2)), panes=10, pane_length=60)
            context.timer_service().register_event_time_timer(END_OF_TIME)
        window.update(code, time=second, group=service)
        self.state.update(window)

    def on_timer(self, time, context):
        """The timer fires when the stream ends. An endless job would set one for each report."""
        for service, top in self.state.value().top_k().items():
            yield context.get_current_key(), service, dict(top)


random = np.random.default_rng(0)
regions = random.choice(["east", "west"], ERRORS).tolist()
services = random.choice(["cart", "login", "search"], ERRORS).tolist()
codes = [f"E{number % 200}" for number in random.zipf(1.5, ERRORS)]
errors = list(zip(regions, services, codes, range(ERRORS), strict=True))  # One a second.

# The JVM's Python takes its packages from the first environment on PATH.
os.environ["PATH"] = os.pathsep.join([os.path.dirname(sys.executable), os.environ["PATH"]])
# Otherwise a local job starts a worker service here, which listens on every interface.
os.environ["_python_worker_execution_mode"] = "process"  # noqa: SIM112
configuration = Configuration()
for name, value in SETTINGS.items():
    configuration.set_string(name, value)
flink = StreamExecutionEnvironment.get_execution_environment(configuration)
stream = flink.from_collection(errors).key_by(lambda error: error[0]).process(TopErrors())
with stream.execute_and_collect() as results:
    reports = sorted(results)

assert len(reports) == 6
for region, service, top in reports:
    print(region, service, top)
    exact = Counter(code for *where, code, _ in errors[-600:] if where == [region, service])
    assert top == {code: exact[code] for code in top}
    assert list(top.values()) == [count for _, count in exact.most_common(2)]
