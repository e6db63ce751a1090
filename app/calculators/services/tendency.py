"""The profitability tendency of a request's corridors."""

from collections.abc import Iterator
from fractions import Fraction

from app.calculators.engine import tendency as engine
from app.calculators.engine.corridors import Corridor, Venture, Volume
from app.calculators.schemas.tendency import CorridorIn, Method, PointOut, Side, TendencyIn, TendencyOut
from app.calculators.services.amounts import decimal
from app.core.database import Tx
from app.core.errors import BadInput, Fault
from app.core.jobs.calculation import Calculation, Task
from app.messages import Message


def _faults(order: TendencyIn) -> Iterator[Fault]:
    names, used = [volume.name for volume in order.volumes], set()
    for i, item in enumerate(order.items):
        if (item.eur is None) == (item.eur_per_mwh is None):
            yield Fault(("items", i, "eur"), None, Message("one-of-two", other="euroProMwh"))
        if not item.eur_per_mwh:
            if item.volume:
                yield Fault(
                    ("items", i, "volume"), item.volume, Message("needs-other-field", other="euroProMwh")
                )
        elif item.volume in names or (item.volume is None and len(names) == 1):
            used.add(item.volume or names[0])
        else:
            yield Fault(("items", i, "volume"), item.volume, Message("volume-unknown"))
    for i, volume in enumerate(order.volumes):
        if volume.name in names[:i]:
            yield Fault(("volumes", i, "name"), volume.name, Message("listed-twice"))
        elif volume.name not in used:
            yield Fault(("volumes", i, "name"), volume.name, Message("volume-unused"))
        if volume.mwh.low < 0:
            yield Fault(("volumes", i, "mwh", "low"), volume.mwh.low, Message("negative"))


def _venture(order: TendencyIn) -> Venture:
    if faults := list(_faults(order)):
        raise BadInput(*faults)

    def corridor(given: CorridorIn, side: Side = Side.REVENUE) -> Corridor:
        low, high, steps = Fraction(given.low), Fraction(given.high), given.steps or order.steps
        return Corridor(-high, -low, steps) if side is Side.COST else Corridor(low, high, steps)

    def prices(name: str) -> tuple[Corridor, ...]:
        own = [item for item in order.items if item.volume in (name, None)]
        return tuple(corridor(item.eur_per_mwh, item.side) for item in own if item.eur_per_mwh)

    return Venture(
        tuple(corridor(item.eur, item.side) for item in order.items if item.eur),
        tuple(Volume(corridor(volume.mwh), prices(volume.name)) for volume in order.volumes),
    )


def compute(order: TendencyIn) -> TendencyOut:
    venture, cuts = _venture(order), sorted({0, *order.cuts_percent})
    found = engine.curve(venture, [Fraction(cut, 100) for cut in cuts], order.seed)
    shares, error = dict(zip(cuts, found.shares, strict=True)), 0 if found.exact else engine.SAMPLING_ERROR
    worst, mean, best = map(decimal, venture.results_eur())
    return TendencyOut(
        share_percent=float(100 * shares[0]),
        pays=2 * shares[0] >= 1,
        certain=abs(shares[0] - Fraction(1, 2)) >= error,
        method=Method.EXACT if found.exact else Method.SAMPLED,
        scenarios=str(venture.scenarios),
        positive=str(shares[0] * venture.scenarios) if found.exact else None,
        samples=None if found.exact else engine.SAMPLES,
        error_percent=100 * error,
        worst_eur=worst,
        mean_eur=mean,
        best_eur=best,
        curve=[PointOut(cut_percent=x, share_percent=float(100 * shares[x])) for x in order.cuts_percent],
    )


def _is_long(tx: Tx, task: Task[TendencyIn]) -> bool:
    """Never: the engine bounds its own work."""
    _venture(task.order)
    return False


TENDENCY = Calculation(
    "WIRTSCHAFTLICHKEITSTENDENZ", TendencyIn, _is_long, lambda _, task, __: compute(task.order).to_json()
)
