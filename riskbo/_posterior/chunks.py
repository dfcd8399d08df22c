from riskbo._runtime import _CHUNK as _CHUNK
