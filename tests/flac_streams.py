"""A FLAC encoder that makes the choices that libFLAC never does, written from RFC 9639."""

import itertools

import numpy as np

FIXED = [[], [1], [2, -1], [3, -3, 1], [4, -6, 4, -1]]


def bits(value, count):
    return f"{int(value) & (1 << count) - 1:0{count}b}" if count else ""


def packed(text):
    text += "0" * (-len(text) % 8)
    return int(text, 2).to_bytes(len(text) // 8)


def crc(data, polynomial, width):
    value = 0
    for byte in data:
        value ^= byte << width - 8
        for _ in range(8):
            value = value << 1 ^ (polynomial | 1 << width if value >> width - 1 else 0)
    return value.to_bytes(width // 8)


def residuals(values, order, turn):
    """Both widths of parameter, in up to four partitions, of which every third is an escape."""
    width, partitions = 4 + turn % 2, turn % 3
    while len(values) % (1 << partitions) or len(values) >> partitions <= order:
        partitions -= 1
    text, length = bits(width - 4, 2) + bits(partitions, 4), len(values) >> partitions
    for stop in range(length, len(values) + 1, length):
        part = values[max(stop - length, order) : stop]
        needed = max(abs(value) for value in part).bit_length()
        parameter = max(needed - 2, 0)
        if (turn + stop // length) % 3 == 0 or parameter >= (1 << width) - 1:
            raw = needed + 1 if needed else 0
            text += "1" * width + bits(raw, 5) + "".join(bits(value, raw) for value in part)
            continue
        text += bits(parameter, width)
        for zigzag in (2 * value if value >= 0 else -2 * value - 1 for value in part):
            text += "0" * (zigzag >> parameter) + "1" + bits(zigzag, parameter)
    return text


def subframe(values, depth, turn):
    wasted = min(((value & -value).bit_length() - 1 for value in values if value), default=0)
    values, depth = [value >> wasted for value in values], depth - wasted
    flag = "1" + "0" * (wasted - 1) + "1" if wasted else "0"
    if len(set(values)) == 1 and turn % 2:
        return bits(0, 7) + flag + bits(values[0], depth)
    if turn % 7 == 5 or len(values) < 6:
        return bits(1, 7) + flag + "".join(bits(value, depth) for value in values)
    kind, weights, shift, told = 34, [29, -17, 3], 4, bits(5, 4) + bits(4, 5)
    if turn % 7 < 5:
        kind, weights, shift, told = 8 + turn % 7, FIXED[turn % 7], 0, ""
    order = len(weights)
    told += "".join(bits(weight, 6) for weight in weights if shift)
    errors = [
        value - (sum(w * values[at - 1 - lag] for lag, w in enumerate(weights)) >> shift)
        for at, value in enumerate(values)
    ]
    warm_up = "".join(bits(value, depth) for value in values[:order])
    return bits(kind, 7) + flag + warm_up + told + residuals(errors, order, turn)


def frame(block, depth, number, turn, variable):
    rows, size = block.T.tolist(), len(block)
    assignment, depths = len(rows) - 1, [depth] * len(rows)
    if len(rows) == 2 and turn % 4:
        left, right = block.T
        side, assignment = (left - right).tolist(), 7 + turn % 4
        rows = {8: [rows[0], side], 9: [side, rows[1]], 10: [(left + right >> 1).tolist(), side]}
        rows, depths = rows[assignment], [depth + (assignment == 9), depth + (assignment != 9)]
    size_code = {192: 1, 256: 8, 576: 2}.get(size, 6 if size < 257 and turn % 2 else 7)
    rate_code, rate = [(0, ""), (12, bits(8, 8)), (13, bits(8000, 16)), (4, "")][turn % 4]
    head = packed(bits(0xFFF8 + variable, 16) + bits(size_code, 4) + bits(rate_code, 4))
    head += bytes([assignment << 4]) + chr(number).encode("utf-8", "surrogatepass")
    if told := bits(size - 1, {6: 8, 7: 16}.get(size_code, 0)) + rate:
        head += packed(told)
    turns = enumerate(zip(rows, depths, strict=True), turn)
    data = head + crc(head, 7, 8) + packed("".join(subframe(*own, n) for n, own in turns))
    return data + crc(data, 0x8005, 16)


def flac_bytes(samples, depth=16, sizes=(64,)):
    """Encode (samples, channels) in blocks of each of `sizes` in turn, after a padding block."""
    samples, variable = np.asarray(samples, np.int64), len(sizes) > 1
    info = bits(min(sizes), 16) + bits(max(sizes), 16) + bits(0, 48) + bits(8000, 20)
    info += bits(samples.shape[1] - 1, 3) + bits(depth - 1, 5) + bits(len(samples), 36)
    data, at = b"fLaC\0\0\0\x22" + packed(info) + bytes(16) + b"\x81\0\0\5" + bytes(5), 0
    for turn, size in enumerate(itertools.cycle(sizes)):
        if at >= len(samples):
            break
        data += frame(samples[at : at + size], depth, at if variable else turn, turn, variable)
        at += size
    return data


def flac_record(folder, data, channels, storage="516", frames=""):
    folder.mkdir(exist_ok=True)
    (folder / "r.dat").write_bytes(data)
    (folder / "r.hea").write_text(f"r {channels} 250 {frames}\n" + f"r.dat {storage}\n" * channels)
    return folder / "r.hea"
