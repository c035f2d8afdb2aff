import asyncio
import contextlib
import re
import time
from pathlib import Path

from support import needs, program, until

from edged.base.tasks import in_background
from edged.market.aggregator import Aggregator
from edged.mqtt.broker import Broker
from edged.mqtt.connection import Connection, running
from hil.bench.fleet import LightSite, on_a_cluster
from hil.field.cluster import Cluster

SHIPPED = Path(__file__).parents[2] / "deploy" / "nats"


async def test_every_request_is_answered_and_none_is_lost_when_a_node_is_killed(tmp_path):
    needs("nats-server")
    results = await on_a_cluster(45, 0.8, tmp_path)
    assert (results["answered"], results["lost_or_doubled"], results["met_in_every_step"]) == (45, 0, True)
    assert all(results["sites_by_node"])


class Shipped(Cluster):
    """The shipped files, with only their addresses and paths changed."""

    def settings(self, node):
        text = (SHIPPED / "node.conf").read_text().replace("server_name: broker1", f"server_name: node{node}")
        for old, new in {
            "127.0.0.1:4222": "127.0.0.1:-1",
            "0.0.0.0:6222": f"127.0.0.1:{self.route_ports[node]}",
            "0.0.0.0:8883": f"127.0.0.1:{self.addresses[node][1]}",
            "/var/lib/nats": "store",
            "include users.conf": (SHIPPED / "users.conf").read_text(),
        }.items():
            text = text.replace(old, new)
        text = re.sub(r"broker(\d)\.example\.org:6222", lambda n: f"127.0.0.1:{self.route_ports[int(n[1]) - 1]}", text)
        return re.sub(r"/etc/nats/certs/[\w-]+\.(crt|key)", rf'"{self.folder}/tls.\1"', text)

    def client(self, addresses, user="aggregator"):
        (secret := self.folder / user).write_text(f"change-{user}")
        login = {"username": user, "password_file": secret, "tls": True, "ca_file": self.folder / "tls.crt"}
        return Connection(Broker(hosts=[f"{host}:{port}" for host, port in addresses], **login), user)


async def test_the_shipped_cluster_keeps_sites_apart_and_a_cancellation_outlasts_the_sites_node(tmp_path):
    needs("nats-server")
    make = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=node -addext"
    files = "-keyout", tmp_path / "tls.key", "-out", tmp_path / "tls.crt"
    await program("openssl", *make.split(), "subjectAltName=IP:127.0.0.1", *files)
    async with Shipped(tmp_path) as cluster, contextlib.AsyncExitStack() as stack:
        site = LightSite("home", cluster.client(cluster.addresses, "home"))
        others = [address for address in cluster.addresses if address != site.mqtt.address]
        aggregator = Aggregator(mqtt := cluster.client(others), repeat_s=0.5)
        nosy, overheard = cluster.client(others, "grid-operator"), []
        for topic in ("$MQTT/sub/#", "$MQTT/#", "edged/v1/+/offer"):
            nosy.subscribe(topic, overheard.append)
        for client in (mqtt, nosy):
            await stack.enter_async_context(running(client))
        async with running(site.mqtt):
            offer = await until(lambda: aggregator.offers.get("home"))
            site.mqtt.publish("edged/v1/neighbour/offer", offer.model_dump_json())
            assert (await aggregator.request("home", "r", offer.offer_id, offer.max_reduction_w)).status == "accepted"
            node = cluster.addresses.index(site.mqtt.address)
        mqtt.publish("edged/v1/home/cancel", '{"request_id": "r"}')
        await mqtt.flush()
        await asyncio.sleep(0.3)
        await cluster.kill(node)
        assert site.ledger.caps(int(offer.start.timestamp()), 300, 1, time.time()).promised_w[0] == 1000
        async with in_background(site.mqtt.run()):
            await until(lambda: not site.ledger.commitments)
    assert list(aggregator.offers) == ["home"] and not overheard
