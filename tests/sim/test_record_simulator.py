"""The simulator of the records profile, and the bare uplinks that it is compared with."""

from dataclasses import replace

from alc_proto import RecordConfig
from alc_proto.airtime.models import parse_airtime
from alc_proto.channels import parse_channel
from alc_proto.sim.records import RecordScenario, run_bare, run_records

SF12 = "lorawan:eu868,sf=12"
LINK = RecordScenario(parse_channel("bernoulli:0.2"), {(1, 8): 1}, 600, parse_airtime(SF12), readings=150)


def test_records_meet_the_losses_of_bare_uplinks_and_mend_them():
    ours, bare = run_records(LINK), run_bare(LINK)
    assert ours == run_records(LINK) != run_records(replace(LINK, seed=1))
    assert (ours.never, ours.waits.count(0)) == (0, len(bare.waits))
    assert 0 < bare.never == bare.lost
    assert round(sum(bare.daily_airtime), 6) == round(150 * LINK.model.seconds(8), 6)


def test_a_run_does_not_wait_for_readings_that_went_bare():
    tally = run_records(replace(LINK, payloads={(1, 45): 1}))
    assert tally.bare == tally.intervals == 150
    assert (tally.never, tally.lacking, tally.held) == (tally.bare_lost, 0, 0)
    assert tally.bare_lost


def test_a_reading_that_is_too_long_is_held_and_never_goes_bare():
    link = replace(LINK, channel=parse_channel("bernoulli:0"), payloads={(1, 8): 9, (2, 60): 1})
    ours, bare = run_records(link), run_bare(link)
    assert (ours.never, ours.held, bare.uplinks) == (0, bare.never, 150 - bare.never)
    assert ours.held


def test_an_allowance_holds_readings_back():
    tally = run_records(replace(LINK, config=RecordConfig(allowance=100, airtime=SF12), catch_up=0))
    assert max(tally.daily_airtime) <= 100
    assert 0 < tally.held < tally.behind


def test_watch_ends_a_run():
    assert run_records(LINK, lambda count: count == 7).readings == 7
