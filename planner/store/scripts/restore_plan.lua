-- Puts a worker's copy of the plan back, unless the store has a plan.
-- KEYS: meta, plans, the plan. ARGV: the version, then the plan's fields and values.
local meta, plans, plan = unpack(KEYS)
if tonumber(redis.call('HGET', meta, 'last_plan') or 0) < tonumber(ARGV[1]) then
  redis.call('HSET', meta, 'last_plan', ARGV[1])
end
if redis.call('HSETNX', meta, 'plan_version', ARGV[1]) == 1 then
  redis.call('HSET', plan, unpack(ARGV, 2))
  redis.call('LPUSH', plans, ARGV[1])
end
