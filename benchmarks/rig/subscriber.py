"""A plain asyncua subscriber that only stores values, and keeps a count of them in a file.

python subscriber.py URL FILE NAME...
"""

import asyncio
import sys

from asyncua import Client, ua

INTERVAL_MS = 250  # as the agent asks for


class Handler:
    def __init__(self):
        self.values, self.count = {}, 0

    def datachange_notification(self, node, value, _data):
        self.values[node.nodeid] = value
        self.count += 1


async def main(url, counts, names):
    async with Client(url, timeout=60, watchdog_intervall=60) as client:
        namespace, handler = await client.get_namespace_index("urn:plant"), Handler()
        subscription = await client.create_subscription(INTERVAL_MS, handler)
        nodes = [client.get_node(ua.NodeId(name, namespace)) for name in names]
        await subscription.subscribe_data_change(nodes, sampling_interval=INTERVAL_MS)
        while True:
            await asyncio.sleep(1)
            print(handler.count, file=counts, flush=True)


if __name__ == "__main__":
    with open(sys.argv[2], "w") as file:
        asyncio.run(main(sys.argv[1], file, sys.argv[3:]))
