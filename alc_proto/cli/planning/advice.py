"""What to tell someone whose plan lacks an option, finds no setting, or fills a LoRaWAN payload."""

from alc_proto.airtime.bands import MAC_ANSWERS
from alc_proto.airtime.limits import limits_of
from alc_proto.airtime.models import Lorawan, is_lorawan
from alc_proto.cli.plumbing.options import Settings
from alc_proto.cli.plumbing.worth import setting_name
from alc_proto.config import SenderConfig
from alc_proto.errors import ConfigError
from alc_proto.sim.candidates import full_packet_size
from alc_proto.sim.ladder import Setting
from alc_proto.sim.planner import Plan, messages_to_show
from alc_proto.sim.scenario import DEVICE_LIMITS
from alc_proto.units import format_duration


def require_interval(settings: Settings, size: int, model: Lorawan | None) -> None:
    """The error names all that is missing, so that one more try will do."""
    if "interval" in settings:
        return
    problem = "give the time from one message to the next, as in --interval 10min"
    if "channel" not in settings:
        problem += ", and the link's losses, as in --channel bernoulli:0.1 or --channel trace:FILE for a log"
    raise ConfigError(problem + (_pace(settings, size, model) if model else ""))


def _pace(settings: Settings, size: int, model: Lorawan) -> str:
    given = {name: settings[name] for name in ("airtime", "region", *DEVICE_LIMITS) if name in settings}
    duty_cycle = limits_of(SenderConfig(**given), model).region.duty_cycle
    if duty_cycle is None:
        return ""
    bare, full = (format_duration(model.seconds(each) / duty_cycle) for each in (size, model.max_bytes))
    return (
        f". At {model} the duty cycle allows a bare message every {bare}, "
        f"and a full payload of {model.max_bytes} bytes every {full}"
    )


def payload_note(choice: Setting, model: Lorawan) -> str:
    """A plan uses the whole payload, since MAC answers are rare and a repair can be left out for them."""
    largest, limit = full_packet_size(choice.scenario), model.max_bytes
    note = f"The choice's largest packet has {largest} of the {limit} bytes that {model} carries"
    if largest + MAC_ANSWERS <= limit:
        return f"{note}, which leaves room for MAC answers."
    remedy = f"; --mtu {limit - MAC_ANSWERS} keeps them free" if limit > MAC_ANSWERS else ""
    return f"{note}.\nThe plan assumes no pending MAC answers, which take up to {MAC_ANSWERS}{remedy}."


def closest(found: Plan) -> Setting | None:
    return min(found.legal, key=lambda each: each.tally.dfr_interval[1], default=None)


def why_not(found: Plan, target: float, base: SenderConfig) -> str:
    shorter = "" if base.compact or not base.airtime else "; --compact has shorter frames"
    if (best := closest(found)) is None:
        reason = found.illegal[0][1] if found.illegal else "the deadline leaves no packet for a repair"
        one_way = "; --feedback-budget 0 does without" * ("feedback" in reason)
        return f"no setting is legal: {reason}{one_way}{shorter}"
    clean = [
        each for each in found.legal if each.tally.messages == found.messages and not each.tally.failures
    ]
    if clean:
        return (
            f"{_name(clean[0])} lost none of {found.messages:,} messages, too few to "
            f"show a DFR of {target:g}: give --messages {messages_to_show(target, clean[0].tally.burst)}"
        )
    tally, floor = best.tally, min(each.tally.bound for each in found.legal)
    if found.illegal and all(each.scenario.config.b == 1 for each in found.legal):
        why = f"no setting with repairs is legal, since {found.illegal[0][1]}"
    elif floor > target:
        why = f"no scheme with these b and windows could beat {floor:.2g}, so allow a longer --deadline"
        why += " or use a faster data rate" * is_lorawan(base.airtime)
    elif tally.dfr <= target:
        why = "that is too close to call, so give more --messages"
    elif tally.sender.shed or tally.sender.held:
        why = "the duty cycle leaves too little for repairs, so send less often"
    else:
        why = "allow a longer --deadline or more feedback"
    return (
        f"no setting meets a DFR of {target:g}: the best is {_name(best)}, "
        f"with {tally.dfr:.2g} (at most {tally.dfr_interval[1]:.2g}); {why}{shorter}"
    )


def _name(setting: Setting) -> str:
    return setting_name(setting.scenario.config, setting.scenario.config.window)
