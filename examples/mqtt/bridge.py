#!/usr/bin/env python3
"""Connects one agent to an MQTT broker. It needs paho-mqtt 2.

    python bridge.py launch.toml NAME --broker 127.0.0.1 --port 1883

A JSON object on agentd/NAME/state is an observation. What the agent holds is retained on
agentd/NAME/holding, and the broker empties that when this program ends or dies. The program ends
if it loses the broker, so let a supervisor start it again.
"""

import argparse
import asyncio
import json
import sys

import paho.mqtt.client as mqtt

import agentd

NOTHING = json.dumps({"elements": []})
KEEPALIVE_SECONDS, PATIENCE_SECONDS = 2, 5


async def main(options: argparse.Namespace) -> None:
    states, holdings = (f"agentd/{options.name}/{topic}" for topic in ("state", "holding"))
    loop, is_lost = asyncio.get_running_loop(), asyncio.Event()
    client = mqtt.Client(mqtt.CallbackAPIVersion.VERSION2, reconnect_on_failure=False)
    client.will_set(holdings, NOTHING, qos=1, retain=True)
    client.connect(options.broker, options.port, KEEPALIVE_SECONDS)

    def on_state(_client: object, _data: object, message: mqtt.MQTTMessage) -> None:
        """paho calls this in its own thread, which may use the agent like any other."""
        try:
            agent.observe(**json.loads(message.payload))
        except (agentd.InputError, ValueError, TypeError, RuntimeError) as error:
            print(f"skipped a state: {error}", file=sys.stderr)

    async def publish() -> None:
        async for holding in agent.holdings():
            told = {"elements": holding.elements, "survey": holding.survey, "goal": holding.goal}
            sent = client.publish(holdings, json.dumps(told), qos=1, retain=True)
            # Another agent gets a slot only once this loop goes on, or the lease has run out.
            await asyncio.to_thread(sent.wait_for_publish, PATIENCE_SECONDS)
        is_lost.set()

    async with agentd.serve(options.launch, options.name, out=options.out) as agent:
        client.on_message = on_state
        client.on_disconnect = lambda *_: loop.call_soon_threadsafe(is_lost.set)
        client.subscribe(states, qos=1)
        client.loop_start()
        publishing = asyncio.create_task(publish())
        await is_lost.wait()
        publishing.cancel()
    sys.exit("the broker is gone, or the agent was stopped")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("launch")
    parser.add_argument("name", help="which agent this is")
    parser.add_argument("--broker", default="127.0.0.1")
    parser.add_argument("--port", type=int, default=1883)
    parser.add_argument("--out", help="a folder for the agent's state and result")
    asyncio.run(main(parser.parse_args()))
