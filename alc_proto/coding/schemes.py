"""The schemes by name."""

from alc_proto.coding.adaptive import Adaptive
from alc_proto.coding.blind import Blind
from alc_proto.coding.repetition import Repetition
from alc_proto.coding.scheme import Scheme
from alc_proto.coding.selective import Selective
from alc_proto.coding.timely import Timely
from alc_proto.coding.windowed import Windowed
from alc_proto.config import SchemeName

SCHEMES: dict[SchemeName, type[Scheme]] = {
    "adaptive": Adaptive,
    "selective": Selective,
    "windowed": Windowed,
    "repetition": Repetition,
    "blind": Blind,
    "none": Scheme,
}


def scheme_for(name: SchemeName, periodic: bool) -> type[Scheme]:
    """The adaptive scheme has a form for each clock."""
    return Timely if name == "adaptive" and not periodic else SCHEMES[name]
