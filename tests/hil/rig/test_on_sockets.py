from support import rig_for, run_steps


async def test_a_daemon_that_joins_between_the_inputs_and_their_tick_still_gets_them(tmp_path, monkeypatch):
    async with rig_for(tmp_path) as rig:
        await run_steps(rig, 2)
        publish, heard = rig.mqtt.publish, []

        def from_the_tick_on(topic, payload, *rest, **named):
            if heard or '"work":true' in str(payload):
                heard.append(topic.rsplit("/", 1)[-1])
                publish(topic, payload, *rest, **named)

        monkeypatch.setattr(rig.mqtt, "publish", from_the_tick_on)
        await rig.tick(with_inputs=True)
        assert heard[0] == "tick" and "room" in heard
