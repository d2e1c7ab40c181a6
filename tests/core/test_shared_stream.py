from kits.shared_stream import measure


def test_one_stream_for_three_takes_less_airtime_than_three_streams():
    together, apart = measure(True, 3, messages=1000), measure(False, 2, messages=1000)
    assert together.dfr <= apart.dfr < 0.1 and together.airtime < 0.5 * apart.airtime
