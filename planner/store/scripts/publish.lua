-- Writes a plan whole and points to it, if the caller still holds the lock.
-- Returns the versions that fell out of the history, or nothing if the lock was lost.
-- KEYS: meta, lock, plans, the plan. ARGV: the lock's token, the version, how many plans to keep,
-- then the plan's fields and values.
local meta, lock, plans, plan = unpack(KEYS)
if redis.call('GET', lock) ~= ARGV[1] then return false end
redis.call('DEL', plan)
redis.call('HSET', plan, unpack(ARGV, 4))
redis.call('HSET', meta, 'plan_version', ARGV[2])
redis.call('LREM', plans, 0, ARGV[2])
redis.call('LPUSH', plans, ARGV[2])
local dropped = redis.call('LRANGE', plans, ARGV[3], -1)
redis.call('LTRIM', plans, 0, ARGV[3] - 1)
return dropped
