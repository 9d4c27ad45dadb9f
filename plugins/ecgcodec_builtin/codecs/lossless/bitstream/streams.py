"""The sample loops of both codecs in Python. `default` is `max` with no network."""

import numpy as np

from ecgcodec.toolkit.entropy_kernels import bit_length
from ecgcodec.toolkit.kernels import kernel

from .arithmetic import step
from .arrays import Indices, Record
from .distributions import CDF
from .network import find_mixture, learn, mixture_cdf, new_network
from .predicted import PredictedLeads
from .rans import ESCAPE, FREQUENCY_BITS, TOTAL, Stream, Symbols, consume, peek, write_stream
from .samples import Lead, find_regime, find_scale, lookup, predict, take_gradient_step, update
from .strips import each_lead


def encode_values(leads: PredictedLeads) -> list[bytes]:
    """Return the streams of the predicted leads."""
    coded = []
    for lead, values in each_lead(leads):
        symbols = np.empty((2 * len(values), 2), np.int32)
        count = _encode_lead(lead, new_network() if leads.with_network else None, values, symbols)
        coded.append(symbols[:count])
    return [write_stream(each) for each in ([np.vstack(coded)] if leads.with_network else coded)]


def decode_values(leads: PredictedLeads, data: list[bytes]) -> None:
    """Fill in the values of the predicted leads from their streams."""
    streams = [Stream.start(each) for each in data]
    for number, (lead, values) in enumerate(each_lead(leads)):
        network = new_network() if leads.with_network else None
        _decode_lead(lead, network, values, streams[number % len(streams)])
    for stream in streams:
        stream.check_end()


@step
def _before_value(lead: Lead, network: Record | None, t: int) -> None:
    find_regime(lead, t)
    predict(lead, t)
    find_scale(lead, t)
    if network is not None:
        find_mixture(network, lead, t)


@step
def _after_value(lead: Lead, network: Record | None, t: int, value: int) -> None:
    if network is not None:
        learn(network, lead, t, value)
    take_gradient_step(lead, t, value)
    update(lead, t, value)


@step
def _cumulative(lead: Lead, network: Record | None, value: int) -> int:
    """Step 4: the cumulative frequency of a value. The first and the last have the tails too."""
    inner = lookup(lead, CDF, value) if network is None else mixture_cdf(network, lead, value)
    return 0 if value == 0 else ESCAPE if value > lead.predictor.max_value else inner


@kernel
def _encode_lead(lead: Lead, network: Record | None, values: Indices, symbols: Symbols) -> int:
    """List the symbols of a lead's values, and return how many there are."""
    count, spare = 0, FREQUENCY_BITS - bit_length(int(lead.predictor.max_value))
    for t in range(len(values)):
        _before_value(lead, network, t)
        value = int(np.int64(values[t]))
        first, last = _cumulative(lead, network, value), _cumulative(lead, network, value + 1)
        if first == last:
            symbols[count] = ESCAPE, TOTAL
            first, last, count = value << spare, (value + 1) << spare, count + 1
        symbols[count] = first, last
        count += 1
        _after_value(lead, network, t, value)
    return count


@kernel
def _decode_lead(lead: Lead, network: Record | None, values: Indices, stream: Stream) -> None:
    max_value = int(lead.predictor.max_value)
    spare = FREQUENCY_BITS - bit_length(max_value)
    for t in range(len(values)):
        _before_value(lead, network, t)
        if peek(stream) < ESCAPE:
            value = _bisect(lead, network, peek(stream))
            first, last = _cumulative(lead, network, value), _cumulative(lead, network, value + 1)
        else:
            consume(stream, ESCAPE, TOTAL)
            value = min(peek(stream) >> spare, max_value)
            first, last = value << spare, (value + 1) << spare
        consume(stream, first, last)
        values[t] = value
        _after_value(lead, network, t, value)


@step
def _bisect(lead: Lead, network: Record | None, target: int) -> int:
    """Return the last value whose cumulative frequency is not above `target`."""
    low, high = 0, int(lead.predictor.max_value)
    while low < high:
        middle = (low + high + 1) >> 1
        if _cumulative(lead, network, middle) <= target:
            low = middle
        else:
            high = middle - 1
    return low
