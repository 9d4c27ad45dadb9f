"""The Zarr 3 array-to-bytes codec "ecgz"."""

import asyncio
from dataclasses import asdict, dataclass
from typing import Any, Self

from zarr.abc.codec import ArrayBytesCodec
from zarr.core.array_spec import ArraySpec
from zarr.core.buffer import Buffer, NDBuffer

from ecgcodec.integrations.chunks import pack_chunk, unpack_chunk

__all__ = ["Ecgz"]


@dataclass(frozen=True)
class Ecgz(ArrayBytesCodec):
    """Lossless compression of arrays whose time runs along `axis`, sampled at `fs` hertz."""

    is_fixed_size = False

    fs: float = 500
    level: str = "default"
    axis: int = 0

    @classmethod
    def from_dict(cls, data: dict[str, Any]) -> Self:
        return cls(**data.get("configuration", {}))

    def to_dict(self) -> dict[str, Any]:
        return {"name": "ecgz", "configuration": asdict(self)}

    def compute_encoded_size(self, input_byte_length: int, chunk_spec: ArraySpec) -> int:
        raise NotImplementedError("the size depends on the samples")

    async def _encode_single(self, chunk_data: NDBuffer, chunk_spec: ArraySpec) -> Buffer:
        array = chunk_data.as_numpy_array()
        data = await asyncio.to_thread(pack_chunk, array, self.axis, self.fs, self.level)
        return chunk_spec.prototype.buffer.from_bytes(data)

    async def _decode_single(self, chunk_data: Buffer, chunk_spec: ArraySpec) -> NDBuffer:
        flat = await asyncio.to_thread(unpack_chunk, chunk_data.to_bytes())
        return chunk_spec.prototype.nd_buffer.from_numpy_array(flat.reshape(chunk_spec.shape))
