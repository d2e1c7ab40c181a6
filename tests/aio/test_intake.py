from alc_proto.aio.intake import Intake


def test_events_wait_for_a_slow_application_but_not_for_a_stuck_one(monkeypatch):
    messages = [None] * 3
    intake = Intake(messages, 8)

    def has_room_at(now):
        monkeypatch.setattr("alc_proto.aio.intake.clock", lambda: now)
        return intake.has_room()

    assert has_room_at(0)
    messages.append(None)
    assert [has_room_at(now) for now in (1, 10, 11, 12)] == [False, False, True, True]
    messages.pop()
    assert has_room_at(13)
    messages.append(None)
    assert not has_room_at(14)
