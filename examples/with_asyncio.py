"""Take the events in a coroutine, beside a program's other tasks.

python examples/with_asyncio.py /dev/ttyACM0
"""

import asyncio
import json
import signal
import sys

import edge


async def events(monitor):
    """The monitor's events. The wait for each is on another thread."""
    while True:
        event = await asyncio.get_event_loop().run_in_executor(None, next, monitor, None)
        if event is None:
            return
        yield event


async def main(monitor):
    """Print the alarms and the summary. Ctrl-C stops the monitor, which ends its events."""
    asyncio.get_event_loop().add_signal_handler(signal.SIGINT, monitor.stop)
    async for event in events(monitor):
        if event.type in ("alarm", "summary"):
            print(json.dumps(event.to_dict()), flush=True)


loop = asyncio.new_event_loop()  # from Python 3.7 on, asyncio.run does this
with edge.Monitor(sys.argv[1]) as monitor:
    loop.run_until_complete(main(monitor))
loop.close()
