"""Leases with fencing tokens: who does a job, and a guarantee that its former holder can no longer write."""

from collections.abc import Sequence
from dataclasses import dataclass

from ionocast.errors import IonocastError
from ionocast.store.keys import Command, StoreSection

# Tokens start from the server's time in milliseconds, so they keep rising even if Redis loses its data.
_ACQUIRE = """
local tokens = {}
for i = 4, #ARGV do
    local token = 0
    if redis.call('SET', ARGV[1] .. ARGV[i], ARGV[2], 'NX', 'PX', ARGV[3]) then
        token = math.max(redis.call('TIME')[1] * 1000, (redis.call('GET', KEYS[2]) or 0) + 1)
        redis.call('SET', KEYS[2], string.format('%d', token))
        redis.call('HSET', KEYS[1], ARGV[i], string.format('%d', token))
    end
    tokens[i - 3] = token
end
return tokens
"""
# A lease that ran out is still its holder's until someone else takes it. A time of 0 gives it up.
_EXTEND = """
local held = {}
for i = 3, #ARGV, 3 do
    local mine = redis.call('HGET', KEYS[1], ARGV[i]) == ARGV[i + 2]
    if mine and ARGV[2] == '0' then
        redis.call('DEL', ARGV[1] .. ARGV[i])
        redis.call('HDEL', KEYS[1], ARGV[i])
    elseif mine then
        redis.call('SET', ARGV[1] .. ARGV[i], ARGV[i + 1], 'PX', ARGV[2])
    end
    held[#held + 1] = mine and 1 or 0
end
return held
"""
FENCE = """
if redis.call('HGET', KEYS[1], ARGV[1]) ~= ARGV[2] then return -1 end
local function run(i)
    while i <= #ARGV do
        redis.call(unpack(ARGV, i + 1, i + ARGV[i]))
        i = i + ARGV[i] + 1
    end
    return 1
end
"""
"""Lua that opens a fenced script, and defines `run(i)` for the commands that `flatten` put in ARGV from i on."""


class LeaseLostError(IonocastError):
    """Another worker has taken the job over. Nothing was written."""


@dataclass(frozen=True)
class Lease:
    """The right to do one job. Each new holder gets a higher token."""

    name: str
    holder: str
    token: int


def flatten(commands: Sequence[Command]) -> Command:
    """Commands as arguments of a fenced script: each after its number of words."""
    return tuple(word for command in commands for word in (len(command), *command))


class Leases(StoreSection):
    """Every call takes many leases in one round trip."""

    async def acquire(self, names: Sequence[str], holder: str, ttl_s: float) -> list[Lease]:
        """Take those that are free."""
        keys = self._keys
        arguments: Command = (keys.lease, holder, round(ttl_s * 1000), *names)
        tokens = await self._call("EVAL", _ACQUIRE, 2, keys.tokens, keys.last_token, *arguments)
        return [Lease(name, holder, token) for name, token in zip(names, tokens, strict=True) if token]

    async def renew(self, leases: Sequence[Lease], ttl_s: float) -> list[Lease]:
        """Extend those that nobody else has taken, and return them."""
        words = (word for lease in leases for word in (lease.name, lease.holder, str(lease.token)))
        held = await self._call("EVAL", _EXTEND, 1, self._keys.tokens, self._keys.lease, round(ttl_s * 1000), *words)
        return [lease for lease, is_held in zip(leases, held, strict=True) if is_held]

    async def release(self, leases: Sequence[Lease]) -> None:
        """Free them at once for the next worker."""
        await self.renew(leases, 0)

    async def holders(self, names: Sequence[str]) -> dict[str, str]:
        """Who holds each of those that are taken."""
        holders = await self._call("MGET", *(self._keys.lease + name for name in names)) if names else []
        return {name: holder.decode() for name, holder in zip(names, holders, strict=True) if holder}
