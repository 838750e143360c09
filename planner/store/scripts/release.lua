-- Returns a worker's leases and forgets it. KEYS: workers, leased, the worker's leases.
-- ARGV: the worker, and '1' to do so only if its leases have lapsed.
local workers, leased, leases = unpack(KEYS)
local entry = redis.call('HGET', workers, ARGV[1])
if ARGV[2] == '1' and entry and cjson.decode(entry).deadline > tonumber(redis.call('TIME')[1]) then
  return
end
local held = redis.call('HGETALL', leases)
for at = 1, #held, 2 do
  if redis.call('HINCRBY', leased, held[at], 0 - held[at + 1]) <= 0 then
    redis.call('HDEL', leased, held[at])
  end
end
redis.call('DEL', leases)
redis.call('HDEL', workers, ARGV[1])
